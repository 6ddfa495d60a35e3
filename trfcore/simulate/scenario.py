"""What to simulate. The defaults are the demo campaign."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from trfcore.techniques import LETTERS, Kind

Style = Literal["free", "removable", "minimum", "loose"]
Encoding = Literal["L COVA", "U COVA", "L CORR", "U CORR", "L INFO", "U INFO"]

_USUAL_CENTRES = {"gnss": 3, "slr": 3, "vlbi": 2, "doris": 1}
#: Two-digit SINEX years run out here.
_END = date(2050, 1, 1)
_TECHNIQUE, _NUMBER = "(?:gnss|slr|vlbi|doris)", r"[-+]?\d+(?:\.\d*)?"
ADDITION = re.compile(
    rf"({_TECHNIQUE}(?:\+{_TECHNIQUE})*):(?:({_NUMBER}):({_NUMBER})|(\w{{1,4}}))", re.I
)
BIAS = re.compile(rf"({_TECHNIQUE}):(tx|ty|tz|scale)(|_rate|_drift)=({_NUMBER})")
#: The options that make a campaign rough, at their defaults under `rough`.
_ROUGHNESS = {
    "solution_scatter": 0.25,
    "early_factor": 4.0,
    "bad_weeks": 0.04,
    "station_scatter": 0.4,
    "short_lives": 0.2,
    "visitors": 1,
    "regional_sessions": 0.35,
    "tie_factor": 3.0,
    "bad_tie_share": 0.1,
    "velocity_scatter_mm_yr": 0.1,
}
#: The other defaults that `rough` changes.
_WITH_ROUGHNESS = {"flicker_mm": 6.0, "geocentre_mm": 4.0, "tie_sigma_mm": 1.0, "bad_ties": 0}


def _addition(text: str) -> str:
    if not (found := ADDITION.fullmatch(text)) or abs(float(found[3] or 0)) > 90:
        raise ValueError(f"'{text}' is not like slr+vlbi:27.7:-25.9 or slr:WTZR")
    return text


def _bias(text: str) -> str:
    if not BIAS.fullmatch(text.lower()):
        raise ValueError(f"'{text}' is not like slr:tz=5, vlbi:scale_rate=0.3 or slr:tz_drift=4")
    return text.lower()


class Scenario(BaseModel):
    """The size and the content of a simulated campaign."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    seed: int = Field(default=1, ge=0, lt=2**32, description="Seed of every random draw.")
    techniques: tuple[Kind, ...] = Field(
        default=("gnss", "slr", "vlbi", "doris"),
        min_length=1,
        description="Any of gnss, slr, vlbi and doris.",
    )
    stations: int = Field(default=40, ge=4, le=10_000, description="GNSS stations.")
    other_stations: int | None = Field(
        default=None,
        ge=4,
        le=500,
        description="Stations of each other technique. Default: a third of `stations`, 6 to 60.",
    )
    network: tuple[str, ...] = Field(
        default=(),
        description="Frame files whose stations and velocities replace the random network. Write "
        "`slr=FILE` for a file that does not name its technique.",
    )
    most_stations: int | None = Field(
        default=None,
        ge=4,
        description="Thin a real network to this many of each technique: co-located ones first, "
        "then those that spread best.",
    )
    add: tuple[Annotated[str, AfterValidator(_addition)], ...] = Field(
        default=(),
        description="Stations to add: `slr+vlbi:LONGITUDE:LATITUDE` at a new site, or `slr:CODE` "
        "beside a station.",
    )
    remove: tuple[str, ...] = Field(
        default=(), description="Codes of stations, or five-digit numbers of sites, to leave out."
    )
    centres: int | None = Field(
        default=None,
        ge=1,
        le=26,
        description="Centres of each technique. Default: 3 GNSS, 3 SLR, 2 VLBI and 1 DORIS.",
    )
    epochs: int = Field(default=40, ge=1, le=25_000, description="Solutions of each centre.")
    interval_days: int = Field(
        default=27, ge=1, le=366, description="Days from one solution to the next."
    )
    start_year: int = Field(
        default=2020, ge=1980, lt=_END.year, description="The data start early in its January."
    )
    presence: float = Field(
        default=0.85,
        gt=0,
        le=1,
        description="Mean share of the stations that a solution holds. It holds four at least.",
    )
    jump_share: float = Field(
        default=0.2,
        ge=0,
        le=1,
        description="Share of the stations with one listed jump. None under four epochs.",
    )
    earthquakes: int = Field(
        default=1,
        ge=0,
        le=100,
        description="Sites with a jump, a velocity change and post-seismic motion: half of the "
        "sites at most, and none under four epochs.",
    )
    annual: bool = Field(default=True, description="Give every site an annual motion.")
    blunder_rate: float = Field(
        default=0.01,
        ge=0,
        le=0.2,
        description="Chance that a station of a solution is 10 to 20 sigmas off. Half of these "
        "blunders are one centre's, and half are in every centre.",
    )
    bad_ties: int = Field(
        default=2,
        ge=0,
        le=100,
        description="Surveys in which one point is 4 cm wrong: half of the surveys at most.",
    )
    noise: float = Field(
        default=1.0,
        ge=0,
        le=100,
        description="Factor on the noise of solutions, ties and reference frame. The covariances "
        "stay as they are, and so do blunders, bad ties and datum errors.",
    )
    datum_errors: float = Field(
        default=1.0,
        ge=0,
        le=100,
        description="Factor on the errors in origin and scale of techniques and reference frame.",
    )
    bias: tuple[Annotated[str, AfterValidator(_bias)], ...] = Field(
        default=(),
        description="Further errors of a technique's tx, ty, tz or scale, in mm and mm/yr: "
        "`slr:tz=5`, `vlbi:scale_rate=0.3`, or `slr:tz_drift=4` for the last third only.",
    )
    tie_sigma_mm: float = Field(
        default=0.7, gt=0, le=100, description="A surveyed point's horizontal sigma."
    )
    flicker_mm: float = Field(
        default=0.0,
        ge=0,
        le=100,
        description="Flicker noise in up, in mm/yr^0.25; east and north get a third. All centres "
        "share it, and no covariance shows it.",
    )
    geocentre_mm: float = Field(
        default=0.0,
        ge=0,
        le=100,
        description="Annual geocentre motion in z, from a degree-1 load; x and y get about half.",
    )
    rough: bool = Field(
        default=False,
        description="Be as rough as the archives: the next ten options, flicker noise and "
        "geocentre motion get realistic defaults.",
    )
    solution_scatter: float = Field(
        default=0.0,
        ge=0,
        le=2,
        description="The sigma of the logarithm of each solution's true error over its claimed one.",
    )
    early_factor: float = Field(
        default=1.0,
        ge=1,
        le=100,
        description="The first solutions are this many times worse than they claim. The excess "
        "fades by e in a fifth of the campaign.",
    )
    bad_weeks: float = Field(
        default=0.0,
        ge=0,
        le=0.5,
        description="Share of the solutions that are four times worse than their neighbours.",
    )
    station_scatter: float = Field(
        default=0.0,
        ge=0,
        le=2,
        description="Each station is exp(|x|) times worse than it claims, x having this sigma.",
    )
    short_lives: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Share of the stations that last a fifth to a half of the campaign. Those with "
        "a break, and each technique's first four, always last.",
    )
    visitors: int = Field(
        default=0,
        ge=0,
        le=500,
        description="Stations of each technique that are in one to three solutions, as far as it has "
        "any to spare. In VLBI these hold only two other antennas.",
    )
    regional_sessions: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Share of the VLBI sessions that hold four antennas of one region.",
    )
    tie_factor: float = Field(
        default=1.0,
        gt=0,
        le=100,
        description="The surveys' true errors over those that they claim.",
    )
    bad_tie_share: float = Field(
        default=0.0,
        ge=0,
        le=0.5,
        description="Share of the surveys in which one point is 2 to 6 cm wrong, beside `bad_ties`.",
    )
    velocity_scatter_mm_yr: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="The sigma of a station's velocity about its site's, in east and north. It is "
        "twice that in up, and eight times more at one station in twenty.",
    )
    eop: bool = Field(default=True, description="Put Earth orientation parameters in solutions.")
    constraints: Literal["mixed"] | Style = Field(
        default="mixed",
        description="How every centre constrains its solutions; `mixed` varies it by centre.",
    )
    encoding: Literal["mixed"] | Encoding = Field(
        default="mixed",
        description="Triangle and type of every centre's matrices; `mixed` varies them by centre. "
        "Free normal equations take only the triangle.",
    )
    gzip: bool = Field(default=True, description="Compress the centres' files.")

    @model_validator(mode="before")
    @classmethod
    def _with_rough_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return _ROUGHNESS | _WITH_ROUGHNESS | given if given.get("rough") is True else given

    @field_validator("techniques")
    @classmethod
    def _once_each_in_order(cls, techniques: tuple[Kind, ...]) -> tuple[Kind, ...]:
        if len(set(techniques)) < len(techniques):
            raise ValueError("a technique is listed twice")
        return tuple(sorted(techniques, key=list(LETTERS).index))

    @model_validator(mode="after")
    def _ends_in_time(self) -> Self:
        # The first arc starts on 2 January, and the last one takes up to a week.
        days = (self.epochs - 1) * self.interval_days + 8
        if days > (_END - date(self.start_year, 1, 1)).days:
            raise ValueError(
                f"the campaign would run into {_END.year}, where SINEX dates end. "
                "Lower start_year, epochs or interval_days"
            )
        return self

    @model_validator(mode="after")
    def _names_its_techniques(self) -> Self:
        for text in (*self.add, *self.bias):
            if absent := set(text.lower().partition(":")[0].split("+")) - set(self.techniques):
                raise ValueError(
                    f"'{text}' is for {min(absent)}, which is not among the techniques"
                )
        return self

    @property
    def has_roughness(self) -> bool:
        """Whether any of the options that `rough` stands for is on."""
        fields = Scenario.model_fields
        return any(getattr(self, name) != fields[name].default for name in _ROUGHNESS)

    def as_json(self) -> str:
        """Its record, which names the roughness only if there is any."""
        unused = None if self.has_roughness else {"rough", *_ROUGHNESS}
        return self.model_dump_json(indent=2, exclude=unused)

    def station_count(self, technique: str) -> int:
        """How many stations a technique has.

        >>> Scenario().station_count("slr")
        13
        """
        if technique == "gnss":
            return self.stations
        return self.other_stations or min(max(self.stations // 3, 6), 60)

    def centre_count(self, technique: str) -> int:
        """How many centres a technique has."""
        return self.centres or _USUAL_CENTRES[technique]
