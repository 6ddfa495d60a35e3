"""What the product knows of each type of parameter: one declaration per SINEX type.

The stages ask these declarations, and do not test for types. To add a type, add a line to `TYPES`.
Names and units are those of SINEX 2.02.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Literal

import numpy as np

from trfcore.arrays import Floats
from trfcore.geodesy.ellipsoid import SEMI_MAJOR_AXIS
from trfcore.geodesy.helmert import MAS_PER_METRE, UT1_MS_PER_METRE

#: `fix` holds a parameter at a given value and `eliminate` lets it float unseen. `constant` makes
#: it one unknown of the stack, and `epoch` combines and reports it at each epoch.
Treatment = Literal["fix", "eliminate", "constant", "epoch"]

_MAS_PER_RADIAN = math.degrees(3.6e6)
_LENGTH = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3}
#: For each unit in which the stages work, the spellings that files use and their size in it.
_SPELLINGS: dict[str, dict[str, float]] = {
    "m": _LENGTH,
    "m/y": {f"{name}/{year}": size for name, size in _LENGTH.items() for year in ("y", "yr", "a")},
    "mas": {"mas": 1.0, "as": 1e3, "uas": 1e-3, "rad": _MAS_PER_RADIAN},
    "ma/d": {"ma/d": 1.0, "masd": 1.0, "mas/": 1.0, "mas/d": 1.0, "as/d": 1e3},
    "ma/y": {"ma/y": 1.0, "rd/y": _MAS_PER_RADIAN},
    "ms": {"ms": 1.0, "msec": 1.0, "ms/d": 1.0, "s": 1e3, "us": 1e-3, "mus": 1e-3},
}


@dataclass(frozen=True)
class ParameterType:
    """A type of parameter."""

    #: Its name in SINEX, and what it is.
    name: str
    meaning: str
    #: The unit in which the stages hold it. Empty for a type that is taken in its file's unit.
    unit: str
    default: Treatment = "eliminate"
    #: Only `further` types can be given another treatment in the config.
    group: Literal["position", "eop", "further"] = "further"
    #: Other names that producers give it.
    aliases: tuple[str, ...] = ()
    #: The unit that SINEX prescribes, where that is too small or large to compute in.
    sinex_unit: str = ""
    #: Its change per metre of each Helmert parameter that moves it, by `helmert.NAMES`.
    helmert: Mapping[str, float] = field(default_factory=dict)
    #: The default in techniques where it is another.
    defaults: Mapping[str, Treatment] = field(default_factory=dict)
    #: The default in a file whose constraints are still in, where that is another.
    if_constrained: Treatment | None = None
    #: Whether it has one value for years, so that all inputs can be fixed at the same.
    lasting: bool = True
    #: Whether its code is a station's, with which it is renamed and rejected.
    of_station: bool = False
    #: The block that gives a lasting name for its code, where codes are a file's own numbering.
    named_in: str = ""
    #: The type that is its rate, and its change per day for one unit of that.
    rate: tuple[str, float] | None = None
    #: No difference of datum parts two centres' values by this much.
    gross: float = math.inf
    #: No true value is larger.
    limit: float = math.inf
    #: For types with a datum of their own: from the types, codes and values of n such parameters,
    #: the directions (n, m) in which their net change from the a priori values is held at zero.
    own_datum: Callable[[np.ndarray, np.ndarray, Floats], Floats] | None = None

    def size_of(self, unit: str) -> float:
        """What brings a value in a file's unit to `unit`; NaN if that is no unit of this type."""
        if not self.unit:
            return 1.0
        return _SPELLINGS.get(self.unit, {self.unit: 1.0}).get(unit, math.nan)

    def treatment(self, kind: str, constrained: bool = False) -> Treatment:
        """The default in a technique."""
        return (constrained and self.if_constrained) or self.defaults.get(kind, self.default)


def celestial_rotations(types: np.ndarray, codes: np.ndarray, values: Floats) -> Floats:
    """The change (n, 3) of right ascensions a and declinations d with a turn A of their frame.

    da = (A1 cos a + A2 sin a) tan d - A3 and dd = -A1 sin a + A2 cos a, all in mas.
    """
    angles = dict(zip(zip(types, codes, strict=True), values / _MAS_PER_RADIAN, strict=True))
    a, d = (np.array([angles.get((name, c), 0.0) for c in codes]) for name in ("RS_RA", "RS_DE"))
    ascension = [np.cos(a) * np.tan(d), np.sin(a) * np.tan(d), -np.ones_like(a)]
    return np.where(types == "RS_RA", ascension, [-np.sin(a), np.cos(a), 0 * a]).T


_eop = partial(ParameterType, default="epoch", group="eop", lasting=False)
_pole = partial(_eop, meaning="pole", unit="mas", gross=300.0, limit=1e3)
_source = partial(ParameterType, default="fix", named_in="SOURCE/ID")
_DECLARATIONS = [
    *(ParameterType(f"STA{x}", "position", "m", "epoch", "position") for x in "XYZ"),
    *(ParameterType(f"VEL{x}", "velocity", "m/y", "eliminate", "position") for x in "XYZ"),
    _pole("XPO", helmert={"ry": MAS_PER_METRE}, rate=("XPOR", 1.0)),
    _pole("YPO", helmert={"rx": MAS_PER_METRE}, rate=("YPOR", 1.0)),
    _eop("XPOR", "pole rate", "ma/d", limit=50.0),
    _eop("YPOR", "pole rate", "ma/d", limit=50.0),
    # A satellite's node turns with the Earth's rotation angle, so satellites do not see UT1.
    _eop(
        "UT",
        "UT1-UTC",
        "ms",
        aliases=("UT1",),
        helmert={"rz": -UT1_MS_PER_METRE},
        defaults={"gnss": "fix", "slr": "fix", "doris": "fix"},
        rate=("LOD", -1.0),
        gross=20.0,
    ),
    _eop("LOD", "length of day", "ms", limit=20.0),
    # With a file's constraints still in, the geocentre is what holds the datum that they imposed.
    *(
        ParameterType(
            f"{x}GC", "geocentre", "m", "fix", helmert={shift: 1.0}, if_constrained="eliminate"
        )
        for x, shift in zip("XYZ", ("tx", "ty", "tz"), strict=True)
    ),
    *(ParameterType(f"SATA_{x}", "satellite antenna offset", "m", "fix") for x in "XY"),
    # A metre more in z goes with 7.8 ppb less in scale, for GPS.
    ParameterType(
        "SATA_Z",
        "satellite antenna offset",
        "m",
        "fix",
        helmert={"scale": -1 / 7.8e-9 / SEMI_MAJOR_AXIS},
    ),
    ParameterType("RBIAS", "range bias", "m", of_station=True),
    ParameterType("TBIAS", "time bias", "ms", of_station=True),
    ParameterType("SBIAS", "scale bias", "ppb", of_station=True),
    ParameterType("ZBIAS", "zenith bias", "m", of_station=True),
    ParameterType("AXI_OF", "antenna axis offset", "m", of_station=True),
    _source("RS_RA", "right ascension", "mas", sinex_unit="rad", own_datum=celestial_rotations),
    _source("RS_DE", "declination", "mas", sinex_unit="rad", own_datum=celestial_rotations),
    _source("RS_RAR", "right ascension rate", "ma/y", sinex_unit="rd/y"),
    _source("RS_DER", "declination rate", "ma/y", sinex_unit="rd/y"),
    _source("RS_PL", "parallax", "mas", sinex_unit="rad"),
    *(
        ParameterType(name, "nutation", "mas", lasting=False)
        for name in ("NUT_X", "NUT_Y", "NUT_LN", "NUT_OB")
    ),
    *(
        ParameterType(name, "nutation rate", "ma/d", lasting=False)
        for name in ("NUTR_X", "NUTR_Y", "NUTRLN", "NUTROB")
    ),
    *(
        ParameterType(f"{delay}{part}", "tropospheric delay", "m", lasting=False, of_station=True)
        for delay in ("TRO", "TGN", "TGE")
        for part in ("TOT", "DRY", "WET")
    ),
]
#: The declarations by name and by alias.
TYPES = {name: each for each in _DECLARATIONS for name in (each.name, *each.aliases)}


@cache
def _unknown(name: str) -> ParameterType:
    return ParameterType(name, "parameter of an unknown type", "", lasting=False)


def declaration(name: str) -> ParameterType:
    """The declaration of a type. One that has none is eliminated unless the config says otherwise."""
    return TYPES.get(name) or _unknown(name)
