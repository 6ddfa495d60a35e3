"""How local ties and common motion join the techniques."""

from typing import Literal

from pydantic import (
    Field,
)

from trfcore.config.fields import Method, Paths, Positive, Section, Words


class Ties(Section):
    """Local surveys between the instruments of a site."""

    files: Paths = Field([], description="SINEX files, one per survey, or tables of vectors.")
    threshold: Positive = Field(
        4.0, description="A tie or a shared motion is doubted beyond this many sigmas (3-D)."
    )
    reject_mm: Positive = Field(
        25.0, description="A doubted point that misses by more is rejected, else down-weighted."
    )
    rotations: bool = Field(
        False, description="Give each survey three rotations beside its translations."
    )
    sigma_factor: Positive | None = Field(
        None, description="Multiplies the surveys' sigmas, in place of an estimate."
    )
    equal_velocities: bool = Field(True, description="Let the velocities of a site move together.")
    co_motion: Literal["weighted", "exact"] = Field(
        "weighted",
        description="A site's velocities, and its periodic terms, are held together with an "
        "estimated sigma; or are one unknown.",
    )
    free_sites: Words = Field(
        [], description="Sites (five DOMES digits) whose points move on their own."
    )


class Joining(Section):
    """How the techniques are combined."""

    method: Method = Field(
        "helmert",
        description="`helmert` gives each technique 14 parameters. `neq` adds their normal "
        "equations, each keeping only the datum information that `datum` takes from it.",
    )
    weights: Literal["ties", "fixed", "dof", "helmert"] = Field(
        "ties",
        description="Whose variance factors are estimated: the `ties`' alone, nobody's, or the "
        "techniques' too, by either estimator.",
    )
    pole: bool = Field(True, description="Let common pole coordinates tie the techniques.")
