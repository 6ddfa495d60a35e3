"""The whole config, and the choices that follow from several of its sections."""

from typing import Annotated, ClassVar, Literal, get_args

from pydantic import (
    Field,
)

from trfcore.config.combination import Joining, Ties
from trfcore.config.datum import Datum, ReferenceFrame
from trfcore.config.fields import Component, Name, Section, Year
from trfcore.config.results import Assessment, EpochFrames, Output
from trfcore.config.stations import Identity, Models, Outliers
from trfcore.config.techniques import BadFiles, Technique
from trfcore.techniques import DEFECTS, FROM_REFERENCE

#: The datum components that a technique sees well enough to define a frame.
_TRUSTED: dict[str, tuple[str, ...]] = {"slr": ("origin", "scale"), "vlbi": ("scale",)}


class Config(Section):
    """A campaign. Paths are relative to the config file."""

    aliases: ClassVar[dict[str, str]] = {"period": "chunk"}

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
    epoch_frames: EpochFrames | None = None
    identity: Identity = Field(default_factory=Identity)
    bad_files: BadFiles = Field(default_factory=BadFiles)
    assessment: Assessment = Field(default_factory=Assessment)
    output: Output = Field(default_factory=Output)
    chunk: Literal["auto", "year", "quarter", "month"] = Field(
        "auto",
        description="The span of data that one job handles, and one changed file redoes. "
        "`auto` takes years, but joins those of a long series that are little work, and divides "
        "one that is much. `period` is another name for this key.",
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
        """The choice for origin, scale and orientation, and for each `_rate` that has another.

        Defaults are filled in. A ready frame has none.
        """
        kind, section = self.kind(technique), self.techniques[technique]
        offsets, rates = {}, {}
        for component in () if section.frame else get_args(Component):
            usual = "internal" if component in _TRUSTED.get(kind, ()) else "reference"
            offset = getattr(section.stack.datum, component) or usual
            pair = [offset, getattr(section.stack.datum, f"{component}_rate") or offset]
            # With no parameter per epoch, the data's own datum is what they observe.
            if component not in DEFECTS[kind] and (
                section.stack.method == "neq" or "observed" in pair
            ):
                pair = ["observed" if choice == "internal" else choice for choice in pair]
                if offset == "internal" and section.has_constants_for(component):
                    pair[0] = offset
            offsets[component] = pair[0]
            if pair[1] != pair[0]:
                rates[f"{component}_rate"] = pair[1]
        return offsets | rates

    def models_of(self, technique: str) -> Models:
        """The station models, with a technique's own periods and events."""
        periods = self.techniques[technique].periods_days
        return self.models.model_copy(
            update={
                "events": [
                    each for each in self.models.events if each.technique in (None, technique)
                ],
                "periods_days": self.models.periods_days if periods is None else periods,
            }
        )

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
