"""A campaign saved again with every habit of the archives gives the same frame."""

import bz2
import gzip
import lzma
import re
import shutil
from itertools import cycle

import ncompress
from commands import assert_same_frame, run_here

from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.writer import write_sinex


def blocks_reversed(text):
    header, *blocks = re.split(r"(?m)^(?=\+)", text.removesuffix("%ENDSNX\n"))
    return "".join([header, "+MY/OWN\n Côte d'Azur\n-MY/OWN\n", *reversed(blocks), "%ENDSNX\n"])


HABITS = [
    blocks_reversed,
    lambda text: text.replace("\n", "\r\n"),
    lambda text: "".join(f"{line:90}\n\n" for line in text.splitlines()),
    lambda text: re.sub(r"(?<=\d)E(?=[+-]\d)", "D", text),
    lambda text: re.sub(r" [GD]\d{3}  A", lambda found: found[0].lower(), text),
    lambda text: re.sub(r"(?m)^ +\d+ +\d+( +0\.0+E\+00)+\n", "", text),
    lambda text: text.replace("\n", "\n* Müller's remark\n", 9),
]
PACKINGS = [
    bytes,
    gzip.compress,
    lambda data: ncompress.compress(data),
    bz2.compress,
    lzma.compress,
]


def resave(folder):
    """Rewrite every input in place, under its old name."""
    forms = zip(
        cycle(HABITS),
        cycle(PACKINGS),
        cycle(["utf-8-sig", "latin-1", "utf-16"]),
        cycle(["U", "L", "UC", "LC"]),
    )
    for path, (habit, pack, encoding, matrix) in zip(
        sorted(set(folder.rglob("*.snx*")) - set(folder.glob("results/**/*"))), forms, strict=False
    ):
        if path.parent != folder:
            write_sinex(path, read_sinex(path), triangle=matrix[0], correlation="C" in matrix)
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        path.write_bytes(pack(habit(data.decode()).encode(encoding)))


def test_the_frame_does_not_depend_on_how_the_files_were_saved(campaign, finished):
    shutil.rmtree(campaign / "results")
    resave(campaign)
    assert_same_frame(
        run_here(campaign / "config.yaml", campaign / "results"), finished / "results"
    )
    assert (campaign / "results/set_aside.csv").read_text().count("\n") == 1
