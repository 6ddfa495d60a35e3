"""Where the origin, scale and orientation of a stack and of the frame come from."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from trfcore.config.fields import (
    DatumChoice,
    Number,
    Paths,
    Positive,
    Section,
    Words,
    Year,
    for_each_component,
)


class ReferenceFrame(Section):
    """The frame that lends its datum."""

    file: Paths = Field(
        min_length=1, description="Positions and velocities: SINEX, SSC or a `frame.csv`."
    )
    stations: Words | None = Field(
        None,
        description="Codes of the core stations, or files that list them. "
        "Default: every usable common point.",
    )
    threshold: Positive = Field(
        4.0, description="A core station this many robust sigmas from the reference is dropped."
    )


class Sigmas(Section):
    """A sigma for each component, at the Earth's surface. One number stands for all three."""

    origin: Annotated[Number, Field(ge=0)] = Field(
        0.0, description="Zero makes the conditions exact."
    )
    scale: Annotated[Number, Field(ge=0)] = Field(0.0, description="Likewise.")
    orientation: Annotated[Number, Field(ge=0)] = Field(0.0, description="Likewise.")


class DatumSigmas(Section):
    """How firmly datum conditions hold."""

    sigma_mm: Annotated[Sigmas, BeforeValidator(for_each_component)] = Field(default_factory=Sigmas)
    sigma_mm_yr: Annotated[Sigmas, BeforeValidator(for_each_component)] = Field(
        default_factory=Sigmas
    )

    def sigmas(self) -> list[list[float]]:
        """In metres and metres per year: the seven offsets', and the seven rates'."""
        return [
            [1e-3 * s for s in (*[each.origin] * 3, each.scale, *[each.orientation] * 3)]
            for each in (self.sigma_mm, self.sigma_mm_yr)
        ]


class DatumEpochs(Section):
    """The epochs that carry a component's internal datum. They have to meet all that is given."""

    start: Year | None = Field(None, description="From this year or date on.")
    end: Year | None = Field(None, description="Before this year or date.")
    min_stations: int = Field(0, ge=0, description="Only solutions with at least so many stations.")
    listed: Words | None = Field(
        None, description="Only these days: ISO dates, or tables of epochs and spans."
    )


class StackDatum(DatumSigmas):
    """Where each component of a technique's own datum comes from."""

    origin: DatumChoice | None = Field(
        None, description="Default: `internal` for SLR, else `reference`."
    )
    scale: DatumChoice | None = Field(
        None, description="Default: `internal` for SLR and VLBI, else `reference`."
    )
    orientation: DatumChoice | None = Field(None, description="Default: `reference`.")
    origin_rate: DatumChoice | None = Field(None, description="Default: as `origin`.")
    scale_rate: DatumChoice | None = Field(None, description="Default: as `scale`.")
    orientation_rate: DatumChoice | None = Field(None, description="Default: as `orientation`.")
    origin_epochs: DatumEpochs | None = None
    scale_epochs: DatumEpochs | None = None
    orientation_epochs: DatumEpochs | None = None
    internal_weights: Literal["variance", "equal"] = Field(
        "variance", description="How the epochs count in an `internal` datum."
    )
    periodic: Literal["reference", "internal"] | None = Field(
        None,
        description="The periodic terms' own datum: no net motion of the core, or none in the "
        "Helmert parameters. Default: as each component.",
    )


class Datum(DatumSigmas):
    """The datum of a frame of several techniques."""

    origin: Words | None = Field(
        None,
        min_length=1,
        description="Techniques whose mean defines it, or `reference`, `weighted` or `kinematic`. "
        "Default: SLR, if present.",
    )
    scale: Words | None = Field(
        None, min_length=1, description="Likewise. Default: SLR and VLBI, if present."
    )
    orientation: Words | None = Field(
        None, min_length=1, description="Likewise. Default: `reference`."
    )
    seasonal_origin: Literal["mass", "figure"] = Field(
        "mass",
        description="The centre about which periodic terms are given, where the origin is a "
        "satellite technique's own.",
    )
