"""Which observations a stack uses, and why not the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trfcore.arrays import Ints, Mask
from trfcore.errors import TrfError
from trfcore.geodesy.epochs import to_iso
from trfcore.geodesy.segments import Breaks, straddles
from trfcore.normals.solution import STATION_KEY
from trfcore.notes import Flag, Note
from trfcore.stages.stacking.minor_periods import with_minor_periods
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.screening import Screening, screen
from trfcore.stages.stacking.series import FAR_OFF, Series
from trfcore.stages.stacking.trajectories import Trajectories, place_pieces, plan_trajectories
from trfcore.stages.stations.edits import exclusion_reasons, first_match
from trfcore.stages.stations.identity import check_catalogue


@dataclass(frozen=True)
class Selection:
    """The placed pieces, each observation's reason for being left out, and the screening."""

    pieces: pd.DataFrame
    reasons: np.ndarray
    #: The observations that went into the screening, and the model that it fitted.
    screened: Mask
    model: Trajectories
    screening: Screening
    notes: list[str]

    @cached_property
    def used(self) -> Mask:
        """The observations that go into the stack."""
        return self.reasons == ""


def select(series: Series, breaks: Breaks, options: StackOptions) -> Selection:
    """Leave out what is excluded, misplaced or astride a break; then search for outliers."""
    pieces, notes = place_pieces(series.pieces, breaks, options.technique), []
    named = series.pieces[series.pieces["domes"] != ""].drop_duplicates([*STATION_KEY, "domes"])
    several = named[named.duplicated(STATION_KEY, keep=False)].groupby(STATION_KEY)["domes"]
    notes += [
        f"{code} has several DOMES numbers ({', '.join(sorted(each))}); the highest is used"
        for (code, _), each in several
    ]
    if options.catalogue is not None:
        pieces["domes"], said = check_catalogue(pieces, options.catalogue)
        notes += said

    codes, edits = pieces["code"].iloc[series.piece_of].reset_index(drop=True), options.edits
    matches = first_match(edits.exclude, "", codes, series.times)
    notes += [
        f"{edit.origin} has no effect: it matches no data, or only what earlier rows exclude"
        for i, edit in enumerate(edits.exclude)
        if i not in matches
    ]
    reasons = exclusion_reasons(edits.exclude, matches)
    stations = pieces["station"].to_numpy()
    far = _misplaced(series, stations[series.piece_of], codes, reasons == "", options)
    reasons[far] = f"lies over {FAR_OFF:g} m from the station's other positions"
    limits = pieces[["valid_from", "valid_to"]].to_numpy()[series.piece_of]
    astride = straddles(*series.observations[["start", "end"]].to_numpy().T, *limits.T)
    reasons[astride & (reasons == "")] = "straddles a discontinuity"
    if not (screened := reasons == "").any():
        raise TrfError(
            f"{options.technique}: all its data are excluded or straddle a discontinuity"
        )

    model = plan_trajectories(series, pieces, screened, options.models)
    model = with_minor_periods(model, options.minor_periods, options.models.min_periodic_years)
    threshold = options.outliers.threshold if options.outliers.enabled else None
    protected = first_match(edits.keep, "", codes, series.times) >= 0
    screening = screen(
        series, stations, model, screened, protected, threshold, options.weigh_solutions
    )
    if options.weigh_solutions and not screening.weighed:
        notes.append(
            "the series is too short to weigh its solutions apart: they keep their stated sigmas"
        )
    if not screening.finished:
        text = (
            "the search for outliers stopped at its limit of rounds, with some left. Look in "
            "outliers.csv for a station that lacks a break, or raise outliers.threshold"
        )
        notes.append(Note(text, Flag.NOT_CONVERGED))
    reasons[screening.scores > 0] = "disagrees with its trajectory"
    return Selection(pieces, reasons, screened, model, screening, notes)


def _misplaced(
    series: Series, station: Ints, codes: pd.Series, used: Mask, options: StackOptions
) -> Mask:
    """Lone positions far from their station. Several that agree are another station: an error."""
    positions = np.where(used[:, None], series.positions, np.nan)
    offsets = positions - pd.DataFrame(positions).groupby(station).median().to_numpy()[station]
    far = np.linalg.norm(offsets, axis=1) > FAR_OFF
    for number in np.unique(station[far]):
        own = np.flatnonzero(far & (station == number))
        agree = np.linalg.norm(np.diff(offsets[own], axis=0), axis=1) < FAR_OFF
        if (
            agree.any()
            or not (used & ~far & (station == number)).any()
            or not options.outliers.enabled
        ):
            everywhere = series.positions[used & (station == number)]
            distance = np.linalg.norm(everywhere - series.positions[own[0]], axis=1).max()
            raise TrfError(
                f"{options.technique}: the code {codes[own[0]]} names two places {distance / 1e3:.3f} km "
                f"apart; one is first seen at {to_iso(series.times[own[0]])}. Give one of the "
                "stations another code in identity.renames, or list it in outliers.exclude"
            )
    return far
