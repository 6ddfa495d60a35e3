"""Published transformations between frames, from the EPSG register that pyproj carries.

Between some ITRF releases the register holds only a national agency's parameters. So every step
between releases goes by ITRF2020, to which it holds the IERS's table.
"""

import difflib
import re
import warnings
from functools import cache
from itertools import pairwise

import numpy as np
from pyproj import Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.transformer import TransformerGroup

from trfcore.arrays import Floats
from trfcore.errors import TrfError
from trfcore.geodesy.epochs import to_decimal_year
from trfcore.normals.states import States

#: The newest first.
RELEASES = tuple(
    f"ITRF{year}" for year in (2020, 2014, 2008, 2005, 2000, 97, 96, *range(94, 87, -1))
)
#: A release by its year, of the ITRF, the ETRF, or a service's frame that has the ITRF's datum.
_RELEASE = re.compile(r"(ITRF|ETRF|IG[SBC]|SLRF|DPOD)(?:19|20)?(\d\d)(U20\d\d|V\d+)?")


def to_published(states: States, source: str, target: str) -> tuple[States, str]:
    """Apply the transformation between two frames, and name it. It is taken as free of error."""
    (first, said), (second, also_said) = registered_name(source), registered_name(target)
    if first == second:
        return states, "none needed" + said + also_said
    if not (steps := _route(first, second)):
        raise TrfError(
            f"the EPSG register has no time-dependent transformation from {source} to {target}. "
            "Name a realisation, such as ETRF2000 and not ETRS89; or go by an ITRF release, or --align"
        )

    def moved(positions: Floats, years: Floats) -> Floats:
        x, y, z = positions.T
        for step in steps:
            x, y, z = step.transform(x, y, z, years, errcheck=True)[:3]
        return np.column_stack([x, y, z])

    years, values = np.array([to_decimal_year(epoch) for epoch in states.epochs]), states.values
    now = moved(values[:, :3], years)
    later = moved(values[:, :3] + np.nan_to_num(values[:, 3:]), years + 1)
    velocities = np.where(states.moving[:, None], later - now, np.nan)
    name = " + ".join(step.description for step in steps) + said + also_said
    return states.with_values(np.hstack([now, velocities])), name


def _compact(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper())


@cache
def _register() -> dict[str, str]:
    """The code of each geocentric frame, by its name."""
    frames = query_crs_info("EPSG", [PJType.GEOCENTRIC_CRS])
    return {each.name: f"EPSG:{each.code}" for each in frames}


def registered_name(typed: str) -> tuple[str, str]:
    """The register's name of a frame, and a clause if that is another frame with its datum.

    >>> registered_name("itrf 14"), registered_name("IGb00")
    (('ITRF2014', ''), ('ITRF2000', ', with IGb00 in the datum of ITRF2000'))
    """
    name, is_aligned = _compact(typed), False
    if release := _RELEASE.fullmatch(name):
        family, year, update = release.groups()
        name = f"{'ETRF' if family == 'ETRF' else 'ITRF'}{'20' * (year < '80')}{year}"
        is_aligned = family not in ("ITRF", "ETRF") or bool(update)
    known = {_compact(each): each for each in _register()}
    if name not in known:
        close = [known[each] for each in difflib.get_close_matches(name, known)]
        hint = (
            f"Did you mean {' or '.join(close)}?"
            if close
            else "Names are like ITRF2020 or ETRF2000"
        )
        raise TrfError(f"the EPSG register has no frame '{typed}'. {hint}")
    return known[name], f", with {typed} in the datum of {known[name]}" * is_aligned


def _route(source: str, target: str) -> list[Transformer]:
    """The steps from one frame to another; none if there is no way."""
    hub = RELEASES[0]
    if source in RELEASES and target in RELEASES:
        legs = [(a, b) for a, b in ((source, hub), (hub, target)) if a != b]
    elif _step(source, target):
        legs = [(source, target)]
    elif (start := _release_of(source)) and (end := _release_of(target)):
        route = [source, start, *[hub] * (start != end), end, target]
        legs = [(a, b) for a, b in pairwise(route) if a != b]
    else:
        return []
    steps = [step for leg in legs if (step := _step(*leg))]
    return steps if len(steps) == len(legs) else []


def _release_of(frame: str) -> str | None:
    """The ITRF release that a frame is tied to: that of its own year, or else the newest."""
    if frame in RELEASES:
        return frame
    ordered = sorted(RELEASES, key=lambda release: release != frame.replace("ETRF", "ITRF"))
    return next((release for release in ordered if _step(frame, release)), None)


@cache
def _step(source: str, target: str) -> Transformer | None:
    """The register's time-dependent transformation, unless it steps between releases on the way."""
    try:
        with warnings.catch_warnings(action="ignore"):
            codes = _register()[source], _register()[target]
            found = TransformerGroup(*codes, allow_ballpark=False).transformers
    except IndexError:
        # pyproj's way of finding nothing, for some frames.
        return None
    usable = [
        each
        for each in found
        if _is_time_dependent(each)
        and (_length(each) == 1 or not re.search(r"ITRF\d+ to ITRF", each.description))
    ]
    return min(usable, key=_length, default=None)


def _length(transformer: Transformer) -> int:
    return transformer.definition.count("proj=helmert")


def _is_time_dependent(transformer: Transformer) -> bool:
    """The register also holds null and single-epoch steps, which are wrong by up to metres."""
    steps = [each for each in transformer.operations or () if each.type_name != "Conversion"]
    timed = transformer.definition.count("t_epoch=") == _length(transformer) > 0
    return timed and all("time-dependent" in step.method_name.lower() for step in steps)
