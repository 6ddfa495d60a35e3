"""What each kind of job is told: the part of the validated config that it uses.

A job's key digests this same object, so a new setting is one field here and one line in the
planner. The classes hold data only. They are dataclasses, and their annotations are not imported,
so that the many jobs that need no section of the config need not load pydantic.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, dataclass_transform

if TYPE_CHECKING:
    from trfcore.config import (
        EpochFrames,
        Joining,
        Models,
        Outliers,
        Plate,
        ReferenceFrame,
        Rename,
        Ties,
    )
    from trfcore.formats.sinex.names import Name
    from trfcore.normals.parameter_types import Treatment
    from trfcore.results.imprint import Imprint
    from trfcore.stages.ingestion.bad_files import BadFileLimits
    from trfcore.stages.ingestion.conventions import Conventions
    from trfcore.stages.stacking.constants import ParameterBreak
    from trfcore.stages.stacking.options import EpochChoice
    from trfcore.stages.stations.edits import Edits

#: Marks a field that can stop a job but changes no output, and so is no part of the key.
UNKEYED = {"keyed": False}


@dataclass(frozen=True)
class Files:
    """Some of the user's files. In a key, only their `contents` count."""

    paths: Sequence[str]
    #: Digests of as much of them as the job uses, under names that a dry run can show.
    contents: Mapping[str, str]


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
@dataclass(frozen=True)
class JobSettings:
    """Every subclass is a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


class IngestSettings(JobSettings):
    """Reading one centre's files of one chunk."""

    kind: str
    constraints: str
    conventions: Conventions
    renames: Sequence[Rename]
    treatments: Mapping[str, Treatment]
    #: Type, code, point and value of the fixed parameters whose a priori in some file is another.
    fixed_values: Sequence[tuple[Name, float]]
    files: Files
    stop_at_bad_file: bool = field(metadata=UNKEYED)


class EpochSettings(JobSettings):
    """Combining the centres at each epoch of one chunk."""

    #: The centres that have a file for each epoch.
    epochs: Sequence[Sequence[str]]
    centre_helmert: Sequence[str]
    weights: str
    sigma_factors: Mapping[str, float]
    outliers: Outliers
    edits: Edits


class WeightSettings(JobSettings):
    """Writing a technique's weights."""

    centres: Sequence[str]
    bad_files: BadFileLimits


class TechniqueSettings(JobSettings):
    """What every job needs that follows a technique's stations along time."""

    kind: str
    discontinuities: Files
    psd: Files
    #: How those files reach the stations. What they come to is in the files' part of the key.
    break_aliases: Sequence[Sequence[str]] = field(metadata=UNKEYED)
    modelled_stations: Sequence[Sequence[str]] = field(metadata=UNKEYED)


class AccumulateSettings(TechniqueSettings):
    """Making the normal sums of one chunk."""

    #: First and last MJD of its data.
    span: Sequence[float]
    periods_days: Sequence[float]
    parameter_breaks: Sequence[ParameterBreak]
    find_outliers: bool
    loading: Files


class DetectionSettings(TechniqueSettings):
    """Searching a technique's series for breaks, and fitting the listed events."""

    technique: str
    models: Models
    outliers: Outliers
    edits: Edits
    catalogue: Files
    weigh_solutions: bool


class StackSettings(DetectionSettings):
    """Stacking a technique."""

    reference_frame: ReferenceFrame | None
    reference: Files
    method: str
    #: Those that are subtracted. `models` has the others.
    minor_periods: Sequence[float]
    datum: Mapping[str, str]
    periodic_datum: str | None
    datum_epochs: Mapping[str, EpochChoice]
    weigh_datum: bool
    centre_of_figure: bool
    datum_sigmas: Sequence[Sequence[float]]
    bad_files: BadFileLimits = field(metadata=UNKEYED)


class HindcastSettings(StackSettings):
    """Stacking it again, up to a decimal year."""

    hindcast: float


class ReadyFrameSettings(TechniqueSettings):
    """Taking a ready frame as a technique's stack."""

    technique: str
    frame: Files
    reference_frame: ReferenceFrame | None
    reference: Files


class StackExportSettings(TechniqueSettings):
    """Writing a technique's results."""

    imprint: Imprint
    datum: Mapping[str, str]


class TieSettings(JobSettings):
    """Checking the local ties against the stacks."""

    techniques: Sequence[str]
    reference_epoch: float
    ties: Ties
    tie_files: Files


class CombinationSettings(TieSettings):
    """Combining the techniques."""

    combination: Joining
    datum: Mapping[str, Sequence[str]]
    datum_sigmas: Sequence[Sequence[float]]
    sigma_factors: Mapping[str, float]
    share_periodic: bool
    centre_of_figure: bool
    reference_frame: ReferenceFrame | None
    reference: Files


class FrameExportSettings(JobSettings):
    """Writing the frame's results."""

    imprint: Imprint
    datum: Mapping[str, Sequence[str]]
    #: By technique, in the config's order.
    stack_datums: Mapping[str, Mapping[str, str]]
    bad_files: Mapping[str, BadFileLimits]
    tie_file_count: int
    #: What was assumed or left out when the jobs were planned, by technique or under "".
    notes: Mapping[str, Sequence[str]]


class EpochFrameSettings(JobSettings):
    """Making the epoch frames."""

    imprint: Imprint
    options: EpochFrames
    #: The techniques that have a series, and those of them whose origin is followed.
    techniques: Sequence[str]
    origin_from: Sequence[str]


class ProvenanceSettings(JobSettings):
    """Recording what the results were made from."""

    config: Mapping[str, Any]
    input_files: Mapping[str, str]


class ComparisonSettings(JobSettings):
    """Comparing the frame with others."""

    reference: Files
    frames: Files
    reference_epoch: float
    weights: str


class EopSettings(JobSettings):
    """Comparing its EOP with a C04 series."""

    c04: Files


class DiagnosisSettings(JobSettings):
    """Diagnosing the datum of the frame, and of a sample file of each centre."""

    samples: Files
    #: Technique, kind and centre of each sample.
    centres: Sequence[Sequence[str]]
    reference_epoch: float


class SeriesSettings(JobSettings):
    """Assessing each technique's series."""

    techniques: Sequence[str]


class GeocentreSettings(SeriesSettings):
    """Estimating geocentre motion from them."""

    seeing_the_origin: Sequence[str]
    load_degree: int


class PlateSettings(JobSettings):
    """Estimating Euler vectors."""

    plates: Mapping[str, Plate]


class TruthSettings(JobSettings):
    """Comparing the frame with a simulation's truth."""

    truth: Files
    reference_epoch: float
