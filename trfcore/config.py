"""The campaign's configuration: one validated model, from which the reference page is made."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from trfcore.geodesy.epochs import from_datetime, to_decimal_year
from trfcore.techniques import DEFECTS, FROM_REFERENCE, Kind

Component = Literal["origin", "scale", "orientation"]
DatumChoice = Literal["reference", "weighted", "kinematic", "internal", "inner", "observed"]
Method = Literal["helmert", "neq"]
Weights = Literal["unit", "diagonal", "full"]
ConstraintStyle = Literal["auto", "free", "removable", "minimum", "loose"]

#: The datum components that a technique sees well enough to define a frame.
_TRUSTED: dict[str, tuple[str, ...]] = {"slr": ("origin", "scale"), "vlbi": ("scale",)}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("a name may hold up to 40 letters, digits, '-' and '_'")
    return name


def _decimal_comma(value: Any) -> Any:
    return re.sub(r"^(\d+),(\d+)$", r"\1.\2", value) if isinstance(value, str) else value


def _as_year(value: Any) -> Any:
    """A decimal year, which may be given as an ISO 8601 date."""
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-", value):
        return to_decimal_year(_as_epoch(value))
    return value


def _is_choice(annotation: Any) -> bool:
    """Whether a field takes nothing but words from a fixed list."""
    if get_origin(annotation) is Annotated:
        return _is_choice(get_args(annotation)[0])
    parts = [part for part in get_args(annotation) if part is not type(None)]
    return get_origin(annotation) is Literal or (bool(parts) and all(map(_is_choice, parts)))


def _lower(value: Any) -> Any:
    return (
        list(map(_lower, value))
        if isinstance(value, list)
        else value.lower()
        if isinstance(value, str)
        else value
    )


def _as_epoch(value: Any) -> Any:
    """An ISO 8601 date or time, in UTC, as an MJD."""
    if not isinstance(value, str | date):
        return value
    try:
        return from_datetime(datetime.fromisoformat(str(value)))
    except ValueError:
        raise ValueError(
            f"'{value}' is not a date such as 2016-02-05 or 2016-02-05T19:57"
        ) from None


def _for_each_component(value: Any) -> Any:
    return (
        value if isinstance(value, dict | BaseModel) else dict.fromkeys(get_args(Component), value)
    )


Name = Annotated[str, AfterValidator(_plain_name)]
Words = Annotated[list[str], BeforeValidator(_as_list)]
Number = Annotated[float, BeforeValidator(_decimal_comma)]
Positive = Annotated[Number, Field(gt=0)]
Code = Annotated[str, Field(pattern=r"^[!-~]{1,4}$"), AfterValidator(str.upper)]
Year = Annotated[Number, Field(ge=1951, lt=2050), BeforeValidator(_as_year)]
Moment = Annotated[float, BeforeValidator(_as_epoch), WithJsonSchema({"type": "string"})]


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
    def _tidy(cls, data: Any) -> Any:
        """Keys and choices may be in any letter case, and a key without a value is not there."""
        if not isinstance(data, dict):
            return data
        tidy = {}
        for key, value in data.items():
            if (field := cls.model_fields.get(key.lower())) is None:
                tidy[key] = value
            elif value is not None:
                tidy[key.lower()] = _lower(value) if _is_choice(field.annotation) else value
        return tidy


class ReferenceFrame(Section):
    """The frame that lends its datum."""

    file: Words = Field(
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


class Event(Section):
    """Motion to be fitted at a station."""

    code: Code = Field(description="The station.")
    time: Moment = Field(
        description="The earthquake, or about the middle of the slow slip (ISO, UTC)."
    )
    kind: Literal["postseismic", "slow_slip"] = Field("postseismic", description="What to fit.")
    technique: str | None = Field(None, description="Default: each that has this code.")


class Models(Section):
    """How stations move."""

    discontinuities: Words = Field([], description="SINEX files with SOLUTION/DISCONTINUITY.")
    psd: Words = Field(
        [], description="Post-seismic models (SINEX or `.dat`), which are subtracted."
    )
    periods_days: Annotated[list[Positive], BeforeValidator(_as_list)] = Field(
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
    loading: Words = Field([], description="Tables of non-tidal loading, which is subtracted.")
    noise: bool = Field(
        False,
        description="Add velocity errors from white plus power-law noise to `velocities.csv`.",
    )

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
    between_centres: Literal["residuals", "median"] = Field(
        "residuals", description="`median` applies the least-median-of-squares rule first."
    )
    max_offset_m: Positive = Field(
        0.5, description="A station this far from the other centres' is rejected at once."
    )
    max_sigma_m: Positive = Field(
        1.0, description="So is one with a larger sigma, the datum aside."
    )
    exclude: Words = Field([], description="Tables of stations, epochs or spans to leave out.")
    keep: Words = Field([], description="Tables of stations, epochs or spans never to reject.")


class Centre(Section):
    """One Analysis Centre's series of solutions."""

    files: Words = Field(min_length=1, description="Paths or patterns (`*`, `?`, `**`).")
    constraints: ConstraintStyle = Field("auto", description="How the files are constrained.")
    sigma_factor: Positive | None = Field(
        None, description="Multiplies the files' sigmas, in place of an estimate."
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

    sigma_mm: Annotated[Sigmas, BeforeValidator(_for_each_component)] = Field(
        default_factory=Sigmas
    )
    sigma_mm_yr: Annotated[Sigmas, BeforeValidator(_for_each_component)] = Field(
        default_factory=Sigmas
    )

    def sigmas(self) -> list[list[float]]:
        """In metres and metres per year: the seven offsets', and the seven rates'."""
        return [
            [1e-3 * s for s in (*[each.origin] * 3, each.scale, *[each.orientation] * 3)]
            for each in (self.sigma_mm, self.sigma_mm_yr)
        ]


class StackDatum(DatumSigmas):
    """Where each component of a technique's own datum comes from."""

    origin: DatumChoice | None = Field(
        None, description="Default: `internal` for SLR, else `reference`."
    )
    scale: DatumChoice | None = Field(
        None, description="Default: `internal` for SLR and VLBI, else `reference`."
    )
    orientation: DatumChoice | None = Field(None, description="Default: `reference`.")
    periodic: Literal["reference", "internal"] | None = Field(
        None,
        description="The periodic terms' own datum: no net motion of the core, or none in the "
        "Helmert parameters. Default: as each component.",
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
    centre_helmert: (
        Annotated[list[Literal["origin", "scale"]], BeforeValidator(_as_list)] | None
    ) = Field(
        None,
        description="Components in which centres may differ at an epoch. "
        "Default: both for GNSS and DORIS, none for SLR and VLBI.",
    )
    stack: Stack = Field(default_factory=Stack)
    sigma_factor: Positive | None = Field(
        None,
        description="Multiplies the stack's sigmas in the combination, in place of an estimate.",
    )


class Ties(Section):
    """Local surveys between the instruments of a site."""

    files: Words = Field([], description="SINEX files, one per survey, or tables of vectors.")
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
    equal_velocities: bool = Field(True, description="Make velocities equal within a site.")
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
    weights: Literal["fixed", "dof", "helmert"] = Field(
        "fixed", description="How the variance factors of techniques and ties are estimated."
    )
    pole: bool = Field(True, description="Let common pole coordinates tie the techniques.")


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
    start: Moment | None = Field(None, description="Only from this time on (ISO, UTC).")
    end: Moment | None = Field(None, description="Only before this time.")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.to is None and self.to_domes is None:
            raise ValueError("needs 'to' or 'to_domes'")
        return self


class Identity(Section):
    """Which station is which."""

    catalogue: str | None = Field(
        None, description="A DOMES catalogue to check codes and numbers against."
    )
    renames: list[Rename] = Field([], description="The first that fits a station applies.")


class BadFiles(Section):
    """What happens to a centre's file that cannot be used."""

    action: Literal["set_aside", "stop"] = Field(
        "set_aside", description="A file set aside is listed in `set_aside.csv`."
    )
    max_share: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.1, description="The run stops if more than this share of a technique's files is bad."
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
    frames: Words = Field([], description="Further frames to compare it with.")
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


class Config(Section):
    """A campaign. Paths are relative to the config file."""

    name: Annotated[str, Field(min_length=1, max_length=50, pattern=r"^[^\x00-\x1f]*$")] = Field(
        description="The frame's name."
    )
    reference_epoch: Year = Field(
        description="Decimal year, or date, at which the frame's positions are given."
    )
    reference_frame: ReferenceFrame | None = None
    models: Models = Field(default_factory=Models)
    techniques: dict[Name, Technique] = Field(min_length=1)
    outliers: Outliers = Field(default_factory=Outliers)
    ties: Ties = Field(default_factory=Ties)
    combination: Joining = Field(default_factory=Joining)
    datum: Datum = Field(default_factory=Datum)
    identity: Identity = Field(default_factory=Identity)
    bad_files: BadFiles = Field(default_factory=BadFiles)
    assessment: Assessment = Field(default_factory=Assessment)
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
        """The choice for origin, scale and orientation, defaults filled in; none for a ready frame."""
        kind, section = self.kind(technique), self.techniques[technique]
        choices = {}
        for component in () if section.frame else get_args(Component):
            usual = "internal" if component in _TRUSTED.get(kind, ()) else "reference"
            choice = getattr(section.stack.datum, component) or usual
            plain = section.stack.method == "neq" and component not in DEFECTS[kind]
            choices[component] = "observed" if plain and choice == "internal" else choice
        return choices

    def frame_datum(self) -> dict[str, list[str]]:
        """For each component, the techniques that define it, or the one way the reference does."""
        names = {name.lower(): name for name in (*FROM_REFERENCE, *self.techniques)}
        return {
            component: [
                names.get(name.lower(), name) for name in getattr(self.datum, component) or []
            ]
            or [name for name in self.techniques if component in _TRUSTED.get(self.kind(name), ())]
            or ["reference"]
            for component in get_args(Component)
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        from trfcore.config_checks import check

        check(self)
        return self
