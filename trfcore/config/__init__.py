"""The campaign's configuration: one validated model, from which the reference page is made."""

from trfcore.config.campaign import Config
from trfcore.config.combination import Joining, Ties
from trfcore.config.datum import Datum, ReferenceFrame, StackDatum
from trfcore.config.results import Assessment, EpochFrames, Output, Plate
from trfcore.config.stations import Event, Identity, Models, Outliers, Rename
from trfcore.config.techniques import BadFiles, Centre, Stack, Technique

__all__ = [
    "Assessment",
    "BadFiles",
    "Centre",
    "Config",
    "Datum",
    "EpochFrames",
    "Event",
    "Identity",
    "Joining",
    "Models",
    "Outliers",
    "Output",
    "Plate",
    "ReferenceFrame",
    "Rename",
    "Stack",
    "StackDatum",
    "Technique",
    "Ties",
]
