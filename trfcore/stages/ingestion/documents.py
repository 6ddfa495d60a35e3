"""Operations on one SINEX document: keeping some stations, and removing its constraints."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.arrays import Mask
from trfcore.errors import InputError, TrfError
from trfcore.formats.sinex.conversion import state_parameters
from trfcore.formats.sinex.document import Matrix, Sinex, without_indexed_blocks
from trfcore.formats.sinex.stations import station_rows
from trfcore.normals import dense
from trfcore.normals.equations import NormalEquations, schur_complement
from trfcore.stages.ingestion import constraints, corrections, naming
from trfcore.stages.ingestion.ingest import ingest
from trfcore.techniques import KINDS, LETTERS

_VECTORS = ("estimate", "sigma", "apriori", "apriori_sigma")


def _marginal(matrix: Matrix | None, keep: Mask) -> Matrix | None:
    if matrix is None:
        return None
    if matrix.kind == "COVA":
        return Matrix("COVA", matrix.values[np.ix_(keep, keep)])
    return Matrix("INFO", schur_complement(matrix.values, keep)[0])


def select_stations(sinex: Sinex, codes: Collection[str]) -> Sinex:
    """The other stations are eliminated, not fixed. Parameters of no station, such as EOP, stay."""
    stations = set(sinex.parameters["code"][sinex.parameters["type"] == "STAX"])
    if unknown := sorted(set(codes) - stations):
        raise TrfError(f"{sinex.path} has no station {', '.join(unknown)}")
    gone = stations - set(codes)
    keep = ~sinex.parameters["code"].isin(gone).to_numpy()
    changes = {
        name: vector[keep] for name in _VECTORS if (vector := getattr(sinex, name)) is not None
    }
    changes |= {
        name: _marginal(getattr(sinex, name), keep)
        for name in ("estimate_matrix", "apriori_matrix")
    }
    if sinex.normal_matrix is not None and sinex.normal_vector is not None:
        names, matrix = naming.name_rows(sinex)[0], sinex.normal_matrix.values
        left = NormalEquations(names, 0.0 * keep, matrix, sinex.normal_vector).eliminate(~keep)
        changes |= {"normal_matrix": Matrix("INFO", left.matrix), "normal_vector": left.vector}
    notes = (
        ["the constraints on the stations left out stay in: unconstrain before selecting"]
        if sinex.apriori_matrix and gone
        else []
    )
    if gone:
        sinex = without_indexed_blocks(sinex)
    return replace(
        sinex,
        **changes,
        parameters=sinex.parameters[keep].reset_index(drop=True),
        sites=sinex.sites[~sinex.sites["code"].isin(gone)],
        spans=sinex.spans[~sinex.spans["code"].isin(gone)],
        site_blocks={
            name: tuple(line for line in lines if line[1:5].upper() not in gone)
            for name, lines in sinex.site_blocks.items()
        },
        notes=(*sinex.notes, *notes),
    )


def unconstrain(sinex: Sinex, kind: str | None) -> Sinex:
    """The document as a normal equation without constraints, at a variance factor of one."""
    if sinex.normal_matrix is not None:
        return sinex
    notes = list(sinex.notes)
    weight = constraints.estimate_weight(sinex, notes)
    assert sinex.estimate is not None
    apriori = constraints.apriori_values(sinex)
    try:
        imposed = None
        if sinex.estimate_matrix is not None:
            imposed = constraints.constraint_weight(sinex, weight, notes)
        if imposed is not None:
            # Rounding may leave a true defect just below zero.
            dense.factor(weight - imposed + 1e-9 * np.diag(weight.diagonal()))
            notes.append("the reported constraints were subtracted")
            apriori = corrections.applied_apriori(sinex, apriori, imposed, weight, notes)
            return _as_normals(
                replace(sinex, apriori=apriori),
                weight - imposed,
                weight @ (sinex.estimate - apriori),
                notes,
            )
    except dense.SingularError:
        pass

    kind = kind or KINDS.get(sinex.header.letter)
    if kind not in LETTERS:
        raise InputError(
            sinex.path,
            f"its datum can only be removed for a known technique. Give one of {', '.join(LETTERS)}",
        )
    free, notes = ingest(sinex, kind)
    stations = (
        station_rows(sinex)[0]
        .drop_duplicates(["code", "point"])
        .merge(free.stations[["code", "point"]])
    )
    positions = state_parameters(
        stations, np.ones((len(stations), 3), dtype=bool), np.full(len(stations), free.epoch)
    )
    eop = free.further.table()[["type", "epoch", "unit"]]
    eop = eop.assign(
        code="----", point="--", soln=eop.groupby("type").cumcount() + 1, constraint="2", line=0
    )
    reduced = replace(
        sinex,
        parameters=pd.concat([positions, eop], ignore_index=True),
        estimate=free.values,
        apriori=free.values,
    )
    notes.append(f"what {kind.upper()} does not see of the datum was removed by projection")
    return _as_normals(replace(reduced, sigma=0 * free.values), free.weight, 0 * free.values, notes)


def _as_normals(sinex: Sinex, matrix: np.ndarray, vector: np.ndarray, notes: list[str]) -> Sinex:
    # A block such as the constraint equations belongs to the solution as it was.
    sinex = without_indexed_blocks(replace(sinex, notes=tuple(notes)))
    return replace(
        sinex,
        header=replace(sinex.header, constraint="2"),
        parameters=sinex.parameters.assign(constraint="2"),
        apriori_sigma=np.zeros(len(vector)),
        estimate_matrix=None,
        apriori_matrix=None,
        normal_matrix=Matrix("INFO", matrix),
        normal_vector=vector,
        statistics={"VARIANCE FACTOR": 1.0},
    )
