"""What each space-geodetic technique can and cannot see."""

from typing import Literal

Kind = Literal["gnss", "slr", "vlbi", "doris"]

#: The observation code that SINEX gives each technique. "C" marks a combination.
LETTERS: dict[str, str] = {"gnss": "P", "slr": "L", "vlbi": "R", "doris": "D"}

KINDS = {letter: kind for kind, letter in LETTERS.items()}

#: The datum choices that tie a component to the reference frame's core stations.
FROM_REFERENCE = ("reference", "weighted", "kinematic")

#: The datum components that a technique's observations say nothing about.
DEFECTS: dict[str, tuple[str, ...]] = {
    "gnss": ("orientation",),
    "slr": ("orientation",),
    "vlbi": ("origin", "orientation"),
    "doris": ("orientation",),
    "combined": ("orientation",),
}
