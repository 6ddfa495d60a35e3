"""A technique's centres, their files, and its stack."""

import re
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
)

from trfcore.config.datum import StackDatum
from trfcore.config.downloads import Downloads
from trfcore.config.fields import (
    ConstraintStyle,
    Method,
    Name,
    Number,
    Paths,
    Periods,
    Positive,
    Section,
    Time,
    as_list,
)
from trfcore.geodesy import helmert
from trfcore.normals.parameter_types import TYPES, Treatment, declaration
from trfcore.normals.parameters import Parameters
from trfcore.techniques import Kind


def _further_type(name: str) -> str:
    if not re.fullmatch(r"[!-~]{1,6}", name):
        raise ValueError("a SINEX type has up to six characters")
    if (kind := declaration(name.upper())).group != "further":
        raise ValueError("positions and EOP are always estimated; name a type beyond them")
    return kind.name


def _known_type(name: str) -> str:
    if name.upper() not in TYPES:
        raise ValueError("is no SINEX type that trfcore knows, such as XPO, XPOR, UT or LOD")
    return TYPES[name.upper()].name


TypeName = Annotated[str, AfterValidator(_known_type)]
ParameterName = Annotated[str, AfterValidator(_further_type)]
Treated = Annotated[Treatment, BeforeValidator(lambda choice: str(choice).lower())]


class Centre(Section):
    """One Analysis Centre's series of solutions."""

    files: Paths = Field(
        [], description="Paths or patterns (`*`, `?`, `**`). Default: the files of `download`."
    )
    download: Downloads = Field([])
    constraints: ConstraintStyle = Field("auto", description="How the files are constrained.")
    sigma_factor: Positive | None = Field(
        None, description="Multiplies the files' sigmas, in place of an estimate."
    )
    variance_factor: Literal["auto", "missing", "included", "sigma"] = Field(
        "auto",
        description="Whether the files' VARIANCE FACTOR is `missing` from their normal or INFO "
        "matrix, is `included` in it, or is a `sigma` whose square is missing.",
    )
    apriori_variance_factor: Literal["auto", "missing", "included"] = Field(
        "auto", description="The same for their a priori matrix or sigmas."
    )
    unit_factors: dict[TypeName, Positive] = Field(
        {}, description="By SINEX type: what brings the values to the unit that is written."
    )
    applied_loading: Literal["undo", "keep"] = Field(
        "undo", description="For files with a NORMAL_CALIBRATION block of loading."
    )


class Stack(Section):
    """How a technique's epochs become positions and velocities."""

    method: Method = Field(
        "helmert",
        description="`helmert` estimates parameters per epoch. `neq` adds the normal equations as "
        "they are, so that `internal` means `observed` for what the technique sees.",
    )
    weights: Literal["estimated", "stated"] = Field(
        "estimated", description="Whether each solution gets a variance factor from its residuals."
    )
    minor_periods: Literal["auto", "estimate", "subtract"] = Field(
        "auto",
        description="Terms of periods other than the year and the half year are unknowns of the "
        "stack, or are fitted first and subtracted. `auto` subtracts them above 10,000 unknowns.",
    )
    datum: StackDatum = Field(default_factory=StackDatum)


class ParameterBreak(Section):
    """A time at which constants get new values."""

    type: ParameterName = Field(description="The SINEX type.")
    code: Annotated[str, AfterValidator(str.upper)] = Field(
        "", description="The station, satellite or source. Default: all."
    )
    time: Time = Field(description="When (ISO, UTC).")


class Technique(Section):
    """A technique. Its name is its folder in the results."""

    kind: Kind | Literal["combined"] | None = Field(
        None, description="Needed unless the name is a kind. `combined` is a `frame` of several."
    )
    centres: dict[Name, Centre] = Field({})
    frame: str | None = Field(None, description="A ready long-term frame, in place of `centres`.")
    weights: Literal["dof", "helmert", "ilrs", "fixed"] = Field(
        "dof", description="How the centres' variance factors are estimated."
    )
    centre_helmert: Annotated[list[Literal["origin", "scale"]], BeforeValidator(as_list)] | None = (
        Field(
            None,
            description="Components in which centres may differ at an epoch. "
            "Default: both for GNSS and DORIS, none for SLR and VLBI.",
        )
    )
    overlapping_arcs: Literal["thin", "keep"] = Field(
        "thin", description="`keep` counts every arc of a centre, however much data they share."
    )
    parameters: dict[ParameterName, Treated] = Field(
        {},
        description="For SINEX types beyond positions and EOP: `fix`, `eliminate`, `constant` or "
        "`epoch`. Default: antenna offsets, sources and the geocentre are fixed, the rest eliminated.",
    )
    parameter_values: Paths = Field(
        [],
        description="Tables of the values at which to fix parameters. "
        "Default: the a priori value that most files have.",
    )
    parameter_breaks: list[ParameterBreak] = Field([], description="Cuts in `constant` parameters.")
    periods_days: Periods | None = Field(
        None, description="Replaces `models.periods_days` for this technique."
    )
    stack: Stack = Field(default_factory=Stack)
    sigma_factor: Positive | None = Field(
        None,
        description="Multiplies the stack's sigmas in the combination, in place of an estimate.",
    )

    def has_constants_for(self, component: str) -> bool:
        """Whether some constants take up a component of the datum, as antenna offsets do the scale."""
        constants = [name for name, choice in self.parameters.items() if choice == "constant"]
        return bool(
            Parameters.of(constants).helmert_partials()[:, helmert.select([component])].any()
        )


class BadFiles(Section):
    """What happens to a centre's file that cannot be used."""

    action: Literal["set_aside", "stop"] = Field(
        "set_aside", description="A file set aside is listed in `set_aside.csv`."
    )
    max_share: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.1, description="The run stops if more than this share of a technique's files is bad."
    )
