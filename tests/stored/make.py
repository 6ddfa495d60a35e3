"""Write today's stores, of made-up data, into the folder of today's format version.

    python tests/stored/make.py

Never run it for a version that has been released: those files stand for what users have.
"""

import gzip
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import yaml

sys.path.insert(0, str(Path(__file__).parents[1]))

from commands import run_here
from further import EPOCHS, Study
from made_up import T0, YEAR, MadeUp

from trfcore.formats import store
from trfcore.formats.sinex.conversion import write_store
from trfcore.formats.sinex.writer import write_sinex
from trfcore.geodesy.epochs import to_iso
from trfcore.results.tables import write_table
from trfcore.stages.combining.combination import CombinationOptions, combine_techniques
from trfcore.stages.combining.ties import Tie
from trfcore.stages.products import Stack

CONFIG = {
    "name": "stored",
    "reference_epoch": 2020.0,
    "reference_frame": {"file": "reference.csv"},
    "models": {"periods_days": [YEAR, 200.0], "detect_discontinuities": True},
    "techniques": {
        "slr": {
            "centres": {"one": {"files": "day*.snx"}},
            "parameters": {"RBIAS": "constant", "TBIAS": "epoch"},
            "stack": {"minor_periods": "subtract"},
        }
    },
}


def stores_of_a_run(study, folder):
    """The smallest store of each content that a run of one technique leaves."""
    for k, sinex in enumerate(study.documents()):
        write_sinex(folder / f"day{k:02d}.snx", sinex)
    write_store(folder / "sinex.h5", sinex)
    reference = study.made.reference().drop(columns=["start", "end"])
    reference.assign(epoch=to_iso(reference["epoch"])).to_csv(folder / "reference.csv", index=False)
    (folder / "config.yaml").write_text(yaml.safe_dump(CONFIG))
    run_here(folder / "config.yaml", folder / "results", "stacks")
    paths = sorted(folder.rglob("*.h5"), key=lambda path: -path.stat().st_size)
    return {store.content_of(path): path for path in paths}


def combined(made, stack):
    """With a second technique, 30 m from the first four stations."""
    other = MadeUp("gnss", 4)
    other.positions, other.velocities = made.positions[:4] + 30, made.velocities[:4]
    for epoch in EPOCHS:
        other.observe(epoch, eop={"XPO": 40.0, "YPO": 300.0})
    stack.frame.segments["domes"] = made.domes
    ties = [
        Tie(
            f"tie{j}",
            T0,
            pd.DataFrame(
                [(each.codes[j], "A", each.domes[j]) for each in (made, other)],
                columns=["code", "point", "domes"],
            ),
            np.array([made.positions[j], other.positions[j]]),
            1e-6 * np.eye(6),
        )
        for j in range(4)
    ]
    stacks = {"slr": stack, "gnss": other.stack("reference reference reference")}
    datum = dict.fromkeys(("origin", "scale", "orientation"), ("slr",))
    return combine_techniques(stacks, ties, None, CombinationOptions(T0, datum))


def main():
    target = Path(__file__).with_name(f"v{store.FORMAT_VERSION}")
    target.mkdir(exist_ok=True)
    further = [("RBIAS", "S001", "m"), ("RBIAS", "S002", "m"), ("TBIAS", "S003", "ms")]
    study = Study("slr", further, lambda _: [0.01, -0.02, 0.005])
    with TemporaryDirectory() as name:
        paths = stores_of_a_run(study, Path(name))
        result = combined(study.made, store.load(paths["stack"], "stack", "result", Stack))
        paths["combination"] = Path(name) / "combination.h5"
        with store.writing(paths["combination"], "combination") as file:
            store.put(file, "result", result)
        write_table(
            target / "frame.csv", result.frame.table(T0).filter(regex="^(sigma_)?v?[xyz]_m"), 7
        )
        for content, path in paths.items():
            (target / f"{content}.h5.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


if __name__ == "__main__":
    main()
