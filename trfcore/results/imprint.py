"""What a config says about the frames that a run writes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Imprint:
    """The frame's name, its epoch as a decimal year, and the `output` section."""

    name: str
    reference_epoch: float
    agency: str
    covariance: str
