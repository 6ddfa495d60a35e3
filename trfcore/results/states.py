"""Any frame or solution as `States`, and `States` as a SINEX document."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError
from trfcore.formats.frames import frame_table, is_stored_frame, read_frame_table, read_stored_frame
from trfcore.formats.recognition import identify
from trfcore.formats.sinex import conversion
from trfcore.formats.sinex.document import CONSTRAINED, Matrix, Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.stations import state_rows, unit_factors
from trfcore.normals.states import STATE_SIGMA, States, picks
from trfcore.results import regular
from trfcore.results.sinex import distinct_points
from trfcore.stages.ingestion.constraints import estimate_covariance
from trfcore.techniques import KINDS


def read_states(path: Path, borrowed: bool = False, epoch: float | None = None) -> States:
    """Read SINEX, an SSC table, a `frame.csv` or a `frame.h5`; for `borrowed`, see `of_frame`.

    `epoch` serves for a table's rows that have none.
    """
    if (sinex := read_source_document(path)) is not None:
        return sinex_states(sinex)
    if is_stored_frame(path):
        return States.of_frame(path.name, read_stored_frame(path), borrowed)
    return States.of_sigmas(path.name, _with_techniques(read_frame_table(path, epoch)))


def read_source_document(path: Path) -> Sinex | None:
    """A frame or solution that is SINEX, as text or HDF5; None for the other forms of a frame."""
    kind = identify(path)
    if kind in ("SSC table", "frame table") or is_stored_frame(path):
        return None
    if kind not in ("SINEX", "HDF5"):
        raise InputError(path, "is no frame or solution: give SINEX, SSC, frame.csv or frame.h5")
    return conversion.read_store(path) if kind == "HDF5" else read_sinex(path)


def sinex_states(sinex: Sinex) -> States:
    """A document's positions and velocities."""
    name, table = Path(sinex.path).name, frame_table(sinex)
    table = _with_techniques(table.assign(letter=table["letter"].replace("", sinex.header.letter)))
    others = tuple(sorted(set(sinex.parameters["type"]) - set(conversion.STATE_TYPES)))
    if sinex.estimate_matrix is None:
        return replace(States.of_sigmas(name, table), others=others)
    rows = state_rows(sinex, table).ravel()
    units = np.ones(len(rows))
    units[rows >= 0] = unit_factors(sinex, rows[rows >= 0])
    design = picks(rows, len(sinex.parameters), units)
    return States(name, table.drop(columns=STATE_SIGMA), design, estimate_covariance(sinex), others)


def _with_techniques(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(technique=[KINDS.get(letter, "") for letter in table["letter"]])


def states_document(
    states: States, frame: str, comments: Sequence[str], exact_datum: bool = False
) -> Sinex:
    """With the full covariance, if that is known. An `exact_datum` is given a tiny variance."""
    table, renamed = distinct_points(states.table)
    table[STATE_SIGMA] = np.sqrt(states.variances())
    sinex = replace(
        conversion.from_frame_table(table, Path(frame)),
        reference={"OUTPUT": frame},
        comments=(*comments, *renamed),
    )
    if not states.has_matrix:
        return sinex
    present = np.isfinite(states.values)
    covariance = states.covariance(np.flatnonzero(present))
    if exact_datum:
        regular.make_regular(covariance, states.positions, states.epochs, present)
        sinex = replace(
            sinex,
            header=replace(sinex.header, constraint=CONSTRAINED),
            parameters=sinex.parameters.assign(constraint=CONSTRAINED),
            sigma=np.sqrt(covariance.diagonal()),
            comments=(*sinex.comments, regular.COMMENT),
        )
    return replace(sinex, estimate_matrix=Matrix("COVA", covariance))
