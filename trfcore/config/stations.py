"""Which station is which, how stations move, and which of their positions are left out."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from trfcore.config.fields import Code, Number, Paths, Periods, Positive, Section, Time


class Event(Section):
    """Motion to be fitted at a station."""

    code: Code = Field(description="The station.")
    time: Time = Field(
        description="The earthquake, or about the middle of the slow slip (ISO, UTC)."
    )
    kind: Literal["postseismic", "slow_slip"] = Field("postseismic", description="What to fit.")
    technique: str | None = Field(None, description="Default: each that has this code.")


class Models(Section):
    """How stations move."""

    discontinuities: Paths = Field([], description="SINEX files with SOLUTION/DISCONTINUITY.")
    psd: Paths = Field(
        [], description="Post-seismic models (SINEX or `.dat`), which are subtracted."
    )
    periods_days: Periods = Field(
        [], description="Periods of the cosine and sine terms estimated per station."
    )
    min_velocity_years: Positive = Field(
        1.0, description="A shorter series borrows its velocity, or keeps a position alone."
    )
    min_periodic_years: Positive = Field(2.5, description="A shorter series has no periodic terms.")
    share_periodic: Literal["techniques", "site", "none"] = Field(
        "techniques",
        description="Periodic terms are equal within a site when the `techniques` are combined; "
        "with `site`, within each stack as well.",
    )
    detect_discontinuities: bool = Field(
        False, description="Search for jumps and velocity changes that the lists lack."
    )
    events: list[Event] = Field([], description="Post-seismic and slow-slip terms to fit.")
    loading: Paths = Field([], description="Tables of non-tidal loading, which is subtracted.")
    noise: bool = Field(
        True,
        description="Add each station's time-correlated noise to the covariance. "
        "Without it, the sigmas are the formal ones.",
    )


class Outliers(Section):
    """Rejection of single stations from single epochs."""

    enabled: bool = Field(True, description="Search between centres and along time.")
    threshold: Annotated[Number, Field(ge=2)] = Field(
        4.0, description="Largest normalised residual that is kept, in east, north or up."
    )
    between_centres: Literal["residuals", "median"] = Field(
        "residuals", description="`median` applies the least-median-of-squares rule first."
    )
    max_offset_m: Positive = Field(
        0.5, description="A station this far from the other centres' is rejected at once."
    )
    max_sigma_m: Positive = Field(
        1.0, description="So is one with a larger sigma, the datum aside."
    )
    exclude: Paths = Field([], description="Tables of stations, epochs or spans to leave out.")
    keep: Paths = Field([], description="Tables of stations, epochs or spans never to reject.")


class Rename(Section):
    """A station that the centres' files call by the wrong name."""

    code: Code = Field(description="The code in the files.")
    to: Code | None = Field(None, description="The code that it should have.")
    to_domes: Annotated[str, Field(pattern=r"^\d{5}[MS]\d{3}$")] | None = Field(
        None, description="The DOMES number that it should have."
    )
    domes: str | None = Field(None, description="Only where the files give this DOMES number.")
    technique: str | None = Field(None, description="Only in this technique.")
    centre: str | None = Field(None, description="Only in this centre's files.")
    start: Time | None = Field(None, description="Only from this time on (ISO, UTC).")
    end: Time | None = Field(None, description="Only before this time.")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.to is None and self.to_domes is None:
            raise ValueError("needs 'to' or 'to_domes'")
        return self

    def holds_at(self, epoch: float) -> bool:
        """Whether an MJD is within its times."""
        return (self.start or -float("inf")) <= epoch < (self.end or float("inf"))

    def names(self, code: str, domes: str | None) -> bool:
        """Whether it is for a station."""
        return code == self.code and (self.domes is None or self.domes.upper() == domes)


class Identity(Section):
    """Which station is which."""

    catalogue: str | None = Field(
        None, description="A DOMES catalogue to check codes and numbers against."
    )
    renames: list[Rename] = Field([], description="The first that fits a station applies.")
