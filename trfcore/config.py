"""The campaign's configuration: one validated model, from which the reference page is made."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from trfcore.techniques import DEFECTS, LETTERS, Kind

Component = Literal["origin", "scale", "orientation"]
DatumChoice = Literal["reference", "internal", "observed"]
ConstraintStyle = Literal["auto", "free", "removable", "minimum", "loose"]

#: Folders of a results folder, which a technique's folder must not collide with.
_RESERVED = {"cache", "logs", "outdated", "simulated", "reference", "figures", "assessment"}
#: The datum components that a technique sees well enough to define a frame.
_TRUSTED: dict[str, tuple[str, ...]] = {"slr": ("origin", "scale"), "vlbi": ("scale",)}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("a name may hold up to 40 letters, digits, '-' and '_'")
    return name


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Name = Annotated[str, AfterValidator(_plain_name)]
Words = Annotated[list[str], BeforeValidator(_as_list)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]


class Section(BaseModel):
    """A part of the config. Unknown keys are errors; a section left empty takes its defaults."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_is_absent(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}


class ReferenceFrame(Section):
    """The frame that lends its datum."""

    file: Words = Field(min_length=1, description="SINEX file(s) with positions and velocities.")
    stations: Words | None = Field(
        None, description="Codes of the core stations. Default: every usable common point."
    )
    threshold: Positive = Field(
        4.0, description="A core station this many robust sigmas from the reference is dropped."
    )


class Models(Section):
    """How stations move."""

    discontinuities: Words = Field([], description="SINEX files with SOLUTION/DISCONTINUITY.")
    psd: Words = Field([], description="SINEX files of post-seismic models, which are subtracted.")
    periods_days: Annotated[list[Positive], BeforeValidator(_as_list)] = Field(
        [], description="Periods of the cosine and sine terms estimated per station."
    )
    min_velocity_years: Positive = Field(
        1.0, description="A shorter series borrows its velocity, or keeps a position alone."
    )
    min_periodic_years: Positive = Field(2.5, description="A shorter series has no periodic terms.")

    @model_validator(mode="after")
    def _distinct_periods(self) -> Self:
        if len(set(self.periods_days)) < len(self.periods_days):
            raise ValueError("periods_days lists a period twice")
        return self


class Outliers(Section):
    """Rejection of single stations from single epochs."""

    enabled: bool = Field(True, description="Search between centres and along time.")
    threshold: Annotated[Number, Field(ge=2)] = Field(
        4.0, description="Largest normalised residual that is kept, in east, north or up."
    )


class Centre(Section):
    """One Analysis Centre's series of solutions."""

    files: Words = Field(min_length=1, description="Paths or patterns (`*`, `?`, `**`).")
    constraints: ConstraintStyle = Field("auto", description="How the files are constrained.")


class StackDatum(Section):
    """Where each component of a technique's own datum comes from."""

    origin: DatumChoice | None = Field(
        None, description="Default: `internal` for SLR, else `reference`."
    )
    scale: DatumChoice | None = Field(
        None, description="Default: `internal` for SLR and VLBI, else `reference`."
    )
    orientation: DatumChoice | None = Field(None, description="Default: `reference`.")


class Stack(Section):
    """How a technique's epochs become positions and velocities."""

    method: Literal["helmert", "neq"] = Field(
        "helmert",
        description="`helmert` estimates parameters per epoch. `neq` adds the normal equations as "
        "they are, so that whatever the technique sees is `observed`.",
    )
    datum: StackDatum = Field(default_factory=StackDatum)


class Technique(Section):
    """A technique. Its name is its folder in the results."""

    kind: Kind | None = Field(None, description="Needed unless the name is one of the kinds.")
    centres: dict[Name, Centre] = Field(min_length=1)
    centre_helmert: (
        Annotated[list[Literal["origin", "scale"]], BeforeValidator(_as_list)] | None
    ) = Field(
        None,
        description="Components in which centres may differ at an epoch. "
        "Default: both for GNSS and DORIS, none for SLR and VLBI.",
    )
    stack: Stack = Field(default_factory=Stack)


class Ties(Section):
    """Local surveys between the instruments of a site."""

    files: Words = Field([], description="SINEX files, one per survey: paths or patterns.")
    threshold: Positive = Field(
        4.0, description="A tie or a shared velocity is doubted beyond this many sigmas (3-D)."
    )
    reject_mm: Positive = Field(
        25.0, description="A doubted point that misses by more is rejected, else down-weighted."
    )


class Datum(Section):
    """The datum of a frame of several techniques. Orientation is the reference frame's."""

    origin: Words | None = Field(
        None,
        min_length=1,
        description="Techniques whose mean defines it, or `reference`. Default: SLR, if present.",
    )
    scale: Words | None = Field(
        None, min_length=1, description="Likewise. Default: SLR and VLBI, if present."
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


class Config(Section):
    """A campaign. Paths are relative to the config file."""

    name: Annotated[str, Field(min_length=1, max_length=50, pattern=r"^[^\x00-\x1f]*$")] = Field(
        description="The frame's name."
    )
    reference_epoch: Annotated[Number, Field(ge=1951, lt=2050)] = Field(
        description="Decimal year at which the frame's positions are given."
    )
    reference_frame: ReferenceFrame | None = None
    models: Models = Field(default_factory=Models)
    techniques: dict[Name, Technique] = Field(min_length=1)
    outliers: Outliers = Field(default_factory=Outliers)
    ties: Ties = Field(default_factory=Ties)
    datum: Datum = Field(default_factory=Datum)
    output: Output = Field(default_factory=Output)
    period: Literal["year", "quarter", "month"] = Field(
        "year", description="The span of data that one job handles, and one changed file redoes."
    )
    cache: str | None = Field(
        None, description="A folder through which campaigns share their intermediate files."
    )

    def kind(self, technique: str) -> str:
        """The kind of a technique: as stated, or else its name."""
        return self.techniques[technique].kind or technique.lower()

    def centre_helmert(self, technique: str) -> list[str]:
        """The components that each centre of a technique gets as parameters of its own."""
        stated = self.techniques[technique].centre_helmert
        if stated is None:
            return [] if self.kind(technique) in _TRUSTED else ["origin", "scale"]
        return sorted(set(stated) - set(DEFECTS[self.kind(technique)]))

    def stack_datum(self, technique: str) -> dict[str, str]:
        """The choice for origin, scale and orientation, defaults filled in."""
        kind, stack = self.kind(technique), self.techniques[technique].stack

        def default(component: str) -> str:
            if stack.method == "neq":
                return "reference" if component in DEFECTS[kind] else "observed"
            return "internal" if component in _TRUSTED.get(kind, ()) else "reference"

        return {name: choice or default(name) for name, choice in stack.datum}

    def frame_datum(self) -> dict[str, list[str]]:
        """The techniques that define origin and scale; none where the reference does."""
        chosen = {}
        for component, stated in self.datum:
            usual = [t for t in self.techniques if component in _TRUSTED.get(self.kind(t), ())]
            chosen[component] = [] if stated == ["reference"] else stated or usual
        return chosen

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for technique in self.techniques:
            self._check_technique(technique)
        for component, stated in self.datum:
            if stated:
                self._check_datum(component, stated)
        if len(self.techniques) > 1:
            if self.reference_frame is None:
                raise ValueError("reference_frame is missing: it gives the frame its orientation")
            if not self.ties.files:
                raise ValueError("ties.files is missing: only local ties can join the techniques")
        return self

    def _check_technique(self, technique: str) -> None:
        key, kind = f"techniques.{technique}", self.kind(technique)
        if technique.lower() in _RESERVED:
            raise ValueError(f"{key}: the results folder uses that name; choose another")
        if kind not in LETTERS:
            raise ValueError(f"{key}: state its kind, or name it one of {', '.join(LETTERS)}")
        neq = self.techniques[technique].stack.method == "neq"
        for component, choice in self.stack_datum(technique).items():
            place, seen = f"{key}.stack.datum.{component}", component not in DEFECTS[kind]
            if choice == "observed" and not seen:
                raise ValueError(
                    f"{place}: {kind.upper()} does not see the {component}, so it cannot be "
                    "'observed'. Use 'reference' or 'internal'"
                )
            if neq and seen and choice != "observed":
                raise ValueError(
                    f"{place}: method 'neq' has no parameters per epoch, so the {component} is "
                    f"'observed'. Use method 'helmert' for '{choice}'"
                )
            if choice == "reference" and self.reference_frame is None:
                raise ValueError(
                    f"{place} is 'reference', but there is no reference_frame. "
                    "Give one, or use 'internal'"
                )

    def _check_datum(self, component: str, stated: list[str]) -> None:
        key = f"datum.{component}"
        if stated == ["reference"]:
            only, *others = self.techniques
            if not others and self.stack_datum(only)[component] != "reference":
                raise ValueError(
                    f"{key}: with one technique the frame is its stack, so set "
                    f"techniques.{only}.stack.datum.{component} to 'reference'"
                )
            return
        for technique in stated:
            if technique not in self.techniques:
                known = ", ".join(self.techniques)
                raise ValueError(
                    f"{key}: '{technique}' is not a technique of this campaign. "
                    f"List some of {known}, or give 'reference' alone"
                )
            if component in DEFECTS[self.kind(technique)]:
                raise ValueError(
                    f"{key}: {technique} does not see the {component}, so it cannot define it. "
                    "Use a satellite technique, or 'reference'"
                )
