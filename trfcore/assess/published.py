"""Published transformations between frames, from the EPSG register that pyproj carries."""

import difflib
import re
import warnings

import numpy as np
from pyproj import Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.transformer import TransformerGroup

from trfcore.arrays import Floats
from trfcore.errors import TrfError
from trfcore.geodesy.epochs import to_decimal_year
from trfcore.normals.states import States

#: The services' frames that have the datum of an ITRF release.
_ALIGNED = re.compile(r"(?:IG[SBC]|SLRF20)(05|08|14|20)")


def to_published(states: States, source: str, target: str) -> tuple[States, str]:
    """Apply the transformation between two frames, and name it. It is taken as free of error."""
    names, taken = [], []
    for name in (source, target):
        release = _ALIGNED.fullmatch(name.upper())
        names.append(f"ITRF20{release[1]}" if release else name.upper())
        taken += [f", with {name} in the datum of {names[-1]}"] if release else []
    first, second = map(_geocentric, names)
    if first == second:
        return states, "none needed" + "".join(taken)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = TransformerGroup(first, second, allow_ballpark=False).transformers
    except IndexError:
        # pyproj's way of finding nothing, for some frames.
        found = []
    if not (timed := list(filter(_is_time_dependent, found))):
        raise TrfError(
            f"the EPSG register has no time-dependent transformation from {source} to {target}. "
            "Name a realisation, such as ETRF2000 and not ETRS89; or go by an ITRF release, or --align"
        )
    transformer = min(timed, key=lambda each: each.definition.count("proj=helmert"))

    def moved(positions: Floats, years: Floats) -> Floats:
        x, y, z = positions.T
        return np.column_stack(transformer.transform(x, y, z, years, errcheck=True)[:3])

    years, values = np.array([to_decimal_year(epoch) for epoch in states.epochs]), states.values
    now = moved(values[:, :3], years)
    later = moved(values[:, :3] + np.nan_to_num(values[:, 3:]), years + 1)
    velocities = np.where(states.moving[:, None], later - now, np.nan)
    return states.with_values(np.hstack([now, velocities])), transformer.description + "".join(
        taken
    )


def _is_time_dependent(transformer: Transformer) -> bool:
    """The register also holds null and single-epoch steps, which are wrong by up to metres."""
    steps = [each for each in transformer.operations or () if each.type_name != "Conversion"]
    timed = (
        transformer.definition.count("t_epoch=") == transformer.definition.count("proj=helmert") > 0
    )
    return timed and all("time-dependent" in step.method_name.lower() for step in steps)


def _geocentric(name: str) -> str:
    known = {
        each.name.upper(): each.code for each in query_crs_info("EPSG", [PJType.GEOCENTRIC_CRS])
    }
    if name not in known:
        close = difflib.get_close_matches(name, known)
        hint = (
            f"Did you mean {' or '.join(close)}?"
            if close
            else "Names are like ITRF2020 or ETRF2000"
        )
        raise TrfError(f"the EPSG register has no frame '{name}'. {hint}")
    return f"EPSG:{known[name]}"
