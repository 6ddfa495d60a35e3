"""What is written, and how the frame is judged."""

from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from trfcore.config.fields import (
    Name,
    Number,
    Paths,
    Positive,
    Section,
    Weights,
    Words,
    Year,
    as_list,
)


class Output(Section):
    """What is written."""

    covariance: Literal["full", "blocks"] = Field(
        "full",
        description="`blocks` keeps only each segment's 6 x 6 block in `frame.snx`. "
        "The HDF5 store keeps all of it either way.",
    )
    agency: Annotated[str, Field(pattern=r"^[A-Za-z0-9]{3}$")] = Field(
        "TRF", description="Three-character agency code in the SINEX header."
    )


class Plate(Section):
    """A region whose Euler vector is estimated."""

    stations: Words | None = Field(None, description="Codes, or files that list them.")
    box: Annotated[list[Number], Field(min_length=4, max_length=4)] | None = Field(
        None, description="West, south, east and north limits in degrees."
    )

    @model_validator(mode="after")
    def _has_a_region(self) -> Self:
        if self.stations is None and self.box is None:
            raise ValueError("needs 'stations' or 'box'")
        if self.box and not -90 <= self.box[1] < self.box[3] <= 90:
            raise ValueError("box is west, south, east, north, with south below north")
        return self


class Assessment(Section):
    """How the frame is judged. The tables go to `assessment/`, and into the report."""

    reference: bool = Field(True, description="Compare the frame with the reference frame.")
    frames: Paths = Field([], description="Further frames to compare it with.")
    weights: Weights = Field("diagonal", description="The weights of those comparisons.")
    c04: str | None = Field(None, description="An IERS C04 series to compare the EOP with.")
    datum: bool = Field(True, description="Diagnose the datum of one file of each centre.")
    geocentre: bool = Field(True, description="Geocentre motion by three approaches.")
    load_degree: int = Field(
        1, ge=1, le=6, description="The highest degree of load that is estimated beside it."
    )
    spectra: bool = Field(True, description="Spectra of the Helmert and residual series.")
    network: bool = Field(True, description="Coverage, baseline repeatability, station classes.")
    seasonal: bool = Field(True, description="Seasonal curves and their clusters.")
    plates: dict[Name, Plate] = Field({})
    hindcast: Year | None = Field(
        None, description="Stack again up to this year or date, and predict the later epochs."
    )
    truth: str | None = Field(None, description="A simulation's `truth/frame.csv`.")


class EpochFrames(Section):
    """Positions at every epoch, by a Kalman smoother. Without this section there are none."""

    step_days: Annotated[Number, Field(ge=0.25)] = Field(description="The spacing of the epochs.")
    origin: Literal["linear", "slr"] = Field(
        "linear", description="Whether the origin is the linear frame's, or SLR's at each epoch."
    )
    process_noise: Literal["loading", "residuals"] = Field(
        "loading",
        description="What says how much a site wanders: its series in `models.loading` if it has "
        "one, or always its residuals.",
    )
    sigma_mm: (
        Annotated[list[Annotated[Number, Field(ge=0)]], Field(min_length=3, max_length=3)] | None
    ) = Field(None, description="The wander of every site in east, north and up, instead.")
    memory_days: Positive | None = Field(
        None, description="The wander's correlation time. Default: from the residuals."
    )
    sinex_epochs: Annotated[list[Year], BeforeValidator(as_list)] = Field(
        [], description="Years or dates at which a SINEX file is written too."
    )
