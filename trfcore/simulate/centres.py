"""The simulated Analysis Centres: how well each observes, and how it delivers."""

import string
from dataclasses import dataclass

import numpy as np

from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import Encoding, Scenario, Style

PREFIXES = {"gnss": "gn", "slr": "sl", "vlbi": "vl", "doris": "do"}
#: Each technique's first centre delivers as its service does. The default centres together
#: use every style and every encoding.
_HABITS: dict[str, tuple[tuple[Style, Encoding], ...]] = {
    "gnss": (
        ("minimum", "L COVA"),
        ("removable", "U CORR"),
        ("free", "L INFO"),
        ("minimum", "U INFO"),
    ),
    "slr": (("loose", "L COVA"), ("loose", "L CORR"), ("removable", "U INFO")),
    "vlbi": (("free", "U COVA"), ("minimum", "L INFO"), ("removable", "L COVA")),
    "doris": (("minimum", "U COVA"), ("loose", "U CORR"), ("free", "L COVA")),
}


@dataclass(frozen=True)
class Centre:
    """`level` scales the sigmas that it claims; its errors are `sigma_factor` times those."""

    name: str
    technique: str
    style: Style
    encoding: Encoding
    level: float
    sigma_factor: float


def centres_of(scenario: Scenario, technique: str) -> list[Centre]:
    """A technique's centres."""
    centres = []
    for number in range(scenario.centre_count(technique)):
        name = PREFIXES[technique] + string.ascii_lowercase[number]
        style, encoding = _HABITS[technique][number % len(_HABITS[technique])]
        random = stream(scenario.seed, "centre", name)
        centres.append(
            Centre(
                name=name,
                technique=technique,
                style=style if scenario.constraints == "mixed" else scenario.constraints,
                encoding=encoding if scenario.encoding == "mixed" else scenario.encoding,
                level=random.uniform(0.85, 1.15),
                sigma_factor=round(float(np.exp(random.uniform(-0.35, 0.5))), 2),
            )
        )
    return centres
