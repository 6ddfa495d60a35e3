"""A frame as a SINEX document."""

import string
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore import __version__
from trfcore.formats.models import (
    DISCONTINUITY_COLUMNS,
    postseismic_document,
    write_discontinuities,
)
from trfcore.formats.sinex.completion import creation_time
from trfcore.formats.sinex.conversion import site_rows, state_parameters
from trfcore.formats.sinex.document import (
    CONSTRAINED,
    SPAN_COLUMNS,
    Header,
    LowerBands,
    Matrix,
    Sinex,
)
from trfcore.formats.sinex.equipment import mandatory_site_blocks, site_blocks
from trfcore.formats.sinex.writer import write_sinex
from trfcore.formats.solutions import read_tables
from trfcore.geodesy.epochs import from_decimal_year
from trfcore.geodesy.segments import Breaks
from trfcore.normals.adjustment import per_axis, selection
from trfcore.normals.frame import Frame
from trfcore.notes import Flag
from trfcore.results import regular
from trfcore.results.imprint import Imprint
from trfcore.results.parameters import per_epoch_estimates, with_parameters
from trfcore.stages.products import Combination, Stack


@dataclass(frozen=True)
class Publication:
    """How a campaign's frames are written."""

    name: str
    epoch: float
    agency: str
    full_covariance: bool
    equipment: pd.DataFrame
    simulated: bool

    @classmethod
    def of(cls, imprint: Imprint, ingested: Sequence[Path]) -> "Publication":
        """From what the config says, and the stores of the files that went into the frame."""
        return cls(
            imprint.name,
            from_decimal_year(imprint.reference_epoch),
            imprint.agency.upper(),
            imprint.covariance == "full",
            read_tables(ingested, "equipment"),
            Flag.SIMULATED in set(read_tables(ingested, "notes").get("flag", [])),
        )

    def write(self, path: Path, result: Stack | Combination, datum: str, postseismic: bool) -> None:
        """Write a frame and its further parameters as SINEX 2.02, with every mandatory block."""
        comments = self._comments(datum)
        if postseismic:
            comments.append("Positions are linear: add the post-seismic models in psd.snx.")
        sinex, design = _document(result.frame, self, comments)
        per_epoch = per_epoch_estimates(result) if isinstance(result, Stack) else None
        write_sinex(path, with_parameters(sinex, result.frame, design, result.constants, per_epoch))

    def write_positions(self, path: Path, frame: Frame, datum: str) -> None:
        """Write an epoch frame, as a frame that has no velocities."""
        whole = "Whole positions at one epoch: add no periodic or post-seismic terms."
        write_sinex(path, _document(frame, self, [*self._comments(datum), whole])[0])

    def _comments(self, datum: str) -> list[str]:
        simulated = ["Computed from simulated data."] * self.simulated
        return [f"Reference frame: {self.name}", datum, *simulated]

    def header(self, frame: Frame) -> Header:
        """The first line of the files that describe a frame."""
        segments, letters = frame.segments, set(frame.segments["letter"])
        return Header(
            agency=self.agency,
            created=creation_time(),
            data_agency=self.agency,
            start=segments["start"].min(),
            end=segments["end"].max(),
            letter=letters.pop() if len(letters) == 1 else "C",
            constraint="2",
            content="S",
        )

    def write_discontinuities(self, path: Path, frame: Frame, breaks: Breaks) -> None:
        """Write the breaks of a stack's stations."""
        write_discontinuities(path, _discontinuity_table(frame, breaks), self.header(frame))

    def write_postseismic(
        self, path: Path, frame: Frame, terms: pd.DataFrame, models: Sequence[str]
    ) -> None:
        """Write the terms of a stack's stations, with the covariance that the `models` give."""
        sinex, segments, point = (
            postseismic_document(terms, models),
            frame.segments,
            ["code", "point"],
        )
        sites = site_rows(segments, frame.vectors[: len(segments)]).merge(sinex.sites[point])
        sites = (
            pd.concat([sites, sinex.sites]).drop_duplicates(point) if len(sites) else sinex.sites
        )
        spans = _spans(segments).merge(sinex.sites[point])
        write_sinex(path, replace(sinex, header=self.header(frame), sites=sites, spans=spans))


def stack_datum_comment(datum: Mapping[str, str]) -> str:
    """A stack's datum in words."""
    choices = ", ".join(f"{name} {choice}" for name, choice in datum.items())
    return f"Datum: {choices or 'that of the ready frame'}."


def frame_datum_comment(datum: Mapping[str, Sequence[str]]) -> str:
    """A combined frame's datum in words."""
    return stack_datum_comment({c: f"from {' and '.join(names)}" for c, names in datum.items()})


def _spans(segments: pd.DataFrame) -> pd.DataFrame:
    return segments.assign(mean=segments["epoch"])[list(SPAN_COLUMNS)]


def _document(
    frame: Frame, how: Publication, comments: Sequence[str]
) -> tuple[Sinex, sparse.csr_array]:
    """The stations' document, and the design that gives its rows from the frame's unknowns."""
    epoch, full_covariance = how.epoch, how.full_covariance
    segments, renamed = distinct_points(frame.segments)
    count = len(segments)
    epochs = frame.state_epochs(epoch)
    moving = (segments["velocity_source"] != "none").to_numpy()
    # Each segment's position, then its velocity if it has one.
    present = np.column_stack([np.ones(count, dtype=bool), moving])
    order = np.arange(2 * count).reshape(2, count).T[present]
    velocities = selection(segments["velocity"].to_numpy(), len(frame.vectors))
    design = sparse.vstack([frame.design(np.arange(count), epochs), velocities], format="csr")[
        order
    ]
    rows = np.repeat(present, 3, axis=1)

    positions = frame.vectors[:count]
    singular = frame.state_blocks(epoch)
    blocks = regular.regular_blocks(singular, positions, epochs)
    variances = np.maximum(np.einsum("nii->ni", blocks)[rows], 0)
    if full_covariance:
        covariance = LowerBands(
            variances,
            lambda: regular.regular_bands(
                frame.propagate(design), singular, positions, epochs, rows
            ),
        )
    else:
        covariance = sparse.block_diag(
            [b[np.ix_(r, r)] for b, r in zip(blocks, rows, strict=True)], format="csr"
        )
    estimate = (design @ frame.vectors).ravel()

    remarks = [
        *comments,
        *renamed,
        "SOLUTION/APRIORI repeats the estimates: the datum is one of minimum constraints.",
        regular.COMMENT,
        "Equipment and eccentricity blocks hold what the input solutions gave, if anything.",
    ]
    if (epochs != epoch).any():
        remarks.append("A segment without a velocity has its position at its own mean epoch.")
    if not full_covariance:
        remarks.append("The covariance between segments is left out.")
    return Sinex(
        header=replace(how.header(frame), constraint=CONSTRAINED),
        sites=site_rows(segments, positions),
        spans=_spans(segments),
        parameters=state_parameters(segments, rows, epochs).assign(constraint=CONSTRAINED),
        estimate=estimate,
        sigma=np.sqrt(variances),
        apriori=estimate,
        apriori_sigma=np.zeros_like(estimate),
        estimate_matrix=Matrix("COVA", covariance),
        reference={
            "DESCRIPTION": "Terrestrial reference frame",
            "OUTPUT": how.name,
            "SOFTWARE": f"trfcore {__version__}",
        },
        comments=tuple(remarks),
        site_blocks=mandatory_site_blocks(set(segments["letter"]))
        | site_blocks(how.equipment, set(segments["code"])),
    ), per_axis(design)


def distinct_points(segments: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """SINEX names a point without its technique, so a name that two use gets a new point code."""
    points = segments[["technique", "code", "point"]].drop_duplicates()
    taken = set(zip(points["code"], points["point"], strict=True))
    segments, remarks = segments.copy(), []
    for technique, code, point in points[points.duplicated(["code", "point"])].to_numpy():
        free = next(
            letter for letter in reversed(string.ascii_uppercase) if (code, letter) not in taken
        )
        taken.add((code, free))
        own = (
            (segments["technique"] == technique)
            & (segments["code"] == code)
            & (segments["point"] == point)
        )
        segments.loc[own, "point"] = free
        remarks.append(
            f"{technique} {code} {point} has point code {free} here: two techniques use the name."
        )
    return segments, remarks


def _discontinuity_table(frame: Frame, breaks: Breaks) -> pd.DataFrame:
    """The breaks of a stack's stations, as the rows of a discontinuity file."""
    rows = []
    for letter, code, point in (
        frame.segments[["letter", "code", "point"]].drop_duplicates().to_numpy()
    ):
        for kind in "PV":
            bounds = breaks.bounds((code, point), velocity=kind == "V")
            numbers = breaks.numbers((code, point)) if kind == "P" else range(1, len(bounds))
            for soln, (start, end) in zip(numbers, pairwise(bounds), strict=True):
                rows.append(
                    (letter, code, point, soln, start, end, kind, breaks.reason((code, point), end))
                )
    return pd.DataFrame(rows, columns=list(DISCONTINUITY_COLUMNS))
