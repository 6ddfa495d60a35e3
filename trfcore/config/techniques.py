"""A technique's centres, their files, and its stack."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from trfcore.config.datum import StackDatum
from trfcore.config.fields import (
    ConstraintStyle,
    Method,
    Name,
    Number,
    Paths,
    Positive,
    Section,
    as_list,
)
from trfcore.techniques import Kind


class Centre(Section):
    """One Analysis Centre's series of solutions."""

    files: Paths = Field(min_length=1, description="Paths or patterns (`*`, `?`, `**`).")
    constraints: ConstraintStyle = Field("auto", description="How the files are constrained.")
    sigma_factor: Positive | None = Field(
        None, description="Multiplies the files' sigmas, in place of an estimate."
    )


class Stack(Section):
    """How a technique's epochs become positions and velocities."""

    method: Method = Field(
        "helmert",
        description="`helmert` estimates parameters per epoch. `neq` adds the normal equations as "
        "they are, so that `internal` means `observed` for what the technique sees.",
    )
    datum: StackDatum = Field(default_factory=StackDatum)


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
    stack: Stack = Field(default_factory=Stack)
    sigma_factor: Positive | None = Field(
        None,
        description="Multiplies the stack's sigmas in the combination, in place of an estimate.",
    )


class BadFiles(Section):
    """What happens to a centre's file that cannot be used."""

    action: Literal["set_aside", "stop"] = Field(
        "set_aside", description="A file set aside is listed in `set_aside.csv`."
    )
    max_share: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.1, description="The run stops if more than this share of a technique's files is bad."
    )
