"""A first config, drafted from what a folder holds."""

import glob
import json
import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trfcore.errors import TrfError
from trfcore.formats import models
from trfcore.formats.frames import frame_table, read_frame_table
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.scan import scan_sinex
from trfcore.geodesy.epochs import to_decimal_year
from trfcore.normals.frame import POSITION
from trfcore.normals.parameter_types import TYPES
from trfcore.stages.stations.identity import SITE_RADIUS
from trfcore.techniques import KINDS, LETTERS

#: Of more files than this whose paths differ in digits only, three stand for all.
_ALL_LOOKED_AT = 8


@dataclass(frozen=True)
class _Found:
    """What a file is for: a config key, or a technique and its centre."""

    role: tuple[str, ...]
    epoch: float = np.nan
    stations: int = 0
    #: The types of its parameters beside positions and EOP.
    further: tuple[str, ...] = ()


def _solution(path: Path, sinex: Sinex) -> _Found:
    table = frame_table(sinex) if sinex.estimate is not None else None
    if table is not None and table["vx_m_yr"].notna().any():
        return _Found(("reference",), stations=table["code"].nunique())
    if (
        table is not None
        and len(table) > 1
        and np.ptp(table[POSITION].to_numpy(), axis=0).max() < SITE_RADIUS
    ):
        return _Found(("ties",))
    letters = [
        each for each in (sinex.header.letter, *sinex.sites["letter"].mode()) if each in KINDS
    ]
    if not letters:
        return _Found(("unknown", "they name no technique"))
    start = re.match(r"ilrs[ab]|[a-z]{3}", path.name.lower())
    centre = start[0] if start else re.sub(r"\W", "", sinex.header.agency.lower()) or "centre"
    scan = scan_sinex(path)
    return _Found((KINDS[letters[0]], centre), scan.epoch, further=scan.further)


def _look(path: Path) -> _Found:
    try:
        kind = identify(path)
        if kind == "SSC table":
            return _Found(("reference",), stations=read_frame_table(path)["code"].nunique())
        if kind != "SINEX":
            known = {
                "postseismic table": "psd",
                "DOMES catalogue": "catalogue",
                "EOP series": "c04",
            }
            return _Found(
                (known[kind],) if kind in known else ("unknown", "they are no SINEX files")
            )
        sinex = read_sinex(path)
        if reader := models.model_reader(sinex):
            return _Found(("psd" if reader is models.read_postseismic else "discontinuities",))
        return _solution(path, sinex)
    except TrfError:
        return _Found(("unknown", "`trf info` says what is wrong with them"))


def _files(folder: Path) -> list[Path]:
    """Without hidden files, results folders and a simulation's truth."""
    found = []
    for root, folders, names in os.walk(folder):
        here = Path(root)
        folders[:] = [
            n for n in folders if n[0] != "." and n != "truth" and not (here / n / ".trf").is_dir()
        ]
        found += [
            here / name for name in names if name[0] != "." and not name.endswith((".yaml", ".md"))
        ]
    return sorted(found)


def _patterns(own: list[Path], everything: list[Path], data: Path, home: Path) -> list[str]:
    """The fewest patterns that name these files, and no others."""

    def relative(path: Path) -> str:
        return Path(os.path.relpath(path.absolute(), home.absolute())).as_posix()

    if len(own) == 1:
        return [relative(own[0])]
    mine, top = set(own), Path(os.path.commonpath(own))
    if mine == {path for path in everything if path.is_relative_to(top)} and top != home:
        deep = any(path.parent != top for path in own)
        if not any(top.glob("*.md")) and not any(top.glob("*.yaml")):
            return [f"{glob.escape(relative(top))}/{'**/*' if deep else '*'}"]
    alike = defaultdict(list)
    for path in everything:
        alike[re.sub(r"\d+", "[0-9]*", glob.escape(path.relative_to(data).as_posix()))].append(path)
    patterns = []
    for pattern, paths in alike.items():
        if len(paths) > 1 and mine >= set(paths) and mine >= set(data.glob(pattern)):
            patterns.append(f"{glob.escape(relative(data))}/{pattern}".removeprefix("./"))
        else:
            patterns += [relative(path) for path in paths if path in mine]
    return patterns


def draft_config(data: Path, home: Path) -> tuple[str, list[str]] | None:
    """The text of a config that is to stand in `home`, and an account; None without solutions."""
    everything, alike = _files(data), defaultdict(list)
    for path in everything:
        alike[re.sub(r"\d+", "#", str(path))].append(path)
    roles, looked = defaultdict[tuple[str, ...], list[Path]](list), dict[Path, _Found]()
    for paths in alike.values():
        sample = (
            paths if len(paths) <= _ALL_LOOKED_AT else [paths[0], paths[len(paths) // 2], paths[-1]]
        )
        looked |= {path: _look(path) for path in sample}
        agree = len({looked[path].role for path in sample}) == 1
        for path in paths:
            roles[
                looked[paths[0]].role if agree else (looked.get(path) or _look(path)).role
            ].append(path)
    if not (kinds := [kind for kind in LETTERS if any(role[0] == kind for role in roles)]):
        return None

    def named(*role: str) -> str:
        return json.dumps(
            _patterns(roles[role], everything, data, home) if role in roles else [],
            ensure_ascii=False,
        )

    def one(path: Path) -> str:
        return json.dumps(_patterns([path], everything, data, home)[0], ensure_ascii=False)

    account = [
        f"left out {len(paths)} file(s), such as {paths[0].name}: {role[1]}"
        if role[0] == "unknown"
        else f"{' '.join(role)}: {len(paths)} file(s)"
        for role, paths in roles.items()
    ]
    epochs = [each.epoch for each in looked.values() if np.isfinite(each.epoch)]
    frames = sorted(
        roles.get(("reference",), []), key=lambda path: -looked.get(path, _Found(())).stations
    )
    lines = [
        "# Drafted by `trf init` from the files' contents. Read it, then: trf run config.yaml --dry-run",
        "name: my-frame",
        f"reference_epoch: {round(to_decimal_year((min(epochs) + max(epochs)) / 2))}.0",
        *(["reference_frame:", f"  file: {one(frames[0])}"] if frames else []),
        *(f"  # file: {one(path)}" for path in frames[1:]),
        "models:",
        f"  discontinuities: {named('discontinuities')}",
        f"  psd: {named('psd')}",
        "  periods_days: [365.25]",
        "techniques:",
    ]
    for kind in kinds:
        lines += [f"  {kind}:", "    centres:"]
        lines += [
            f"      {role[1]}: {{files: {named(*role)}}}" for role in roles if role[0] == kind
        ]
        further = {name for it in looked.values() if it.role[0] == kind for name in it.further}
        if lasting := sorted(name for name in further if name in TYPES and TYPES[name].lasting):
            choices = ", ".join(f"{name}: constant" for name in lasting)
            lines.append(f"    # parameters: {{{choices}}}  # in the files; this estimates them")
        if not frames:
            lines.append(
                "    stack: {datum: {origin: internal, scale: internal, orientation: internal}}"
            )
    if not frames:
        account.append("no reference frame was found, so the datum is internal")
    if ("ties",) in roles:
        lines.append(f"ties: {{files: {named('ties')}}}")
    for section, key in (("identity", "catalogue"), ("assessment", "c04")):
        if (key,) in roles:
            lines.append(f"{section}: {{{key}: {one(roles[key,][-1])}}}")
    return "\n".join(lines) + "\n", account
