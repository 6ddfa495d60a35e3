"""Sums that are split at further breaks, against the same chunk summed anew and a dense sum."""

import numpy as np
import pandas as pd
import pytest
from further import Study
from made_up import NO_TERMS, T0, YEAR, MadeUp, break_rows

from trfcore.geodesy.segments import Breaks
from trfcore.normals import triangles
from trfcore.normals.frame import time_functions
from trfcore.stages.ingestion.ingest import ingest
from trfcore.stages.ingestion.naming import Treatments
from trfcore.stages.stacking import splitting
from trfcore.stages.stacking.accumulate import accumulate, less_the_models
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.suspects import straddling

ALWAYS = (-np.inf, np.inf)
OLD = [("G001", T0 + 130.0), ("G004", T0 + 300.7)]


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr(splitting, "MANY_ROWS", 0)
    monkeypatch.setattr(splitting, "_MOST_MOVED", 1)


def network():
    """Stations come and go, and one jumps by metres."""
    made = MadeUp(count=22)
    for k in range(30):
        seen = np.flatnonzero((np.arange(22) + k) % 7)
        made.observe(T0 + 0.5 + 20 * k, seen, 3.0 * (k > 20) * (np.arange(22) == 2)[:, None])
    return made.solutions


def breaks_of(cuts):
    return Breaks(break_rows(*((code, time, "P") for code, time in cuts)))


def chunk_of(solutions, series, products, sums, read=None):
    def weight(k):
        (read if read is not None else []).append(k)
        return triangles.pack(solutions[k].weight)

    return Chunk(series, lambda: products, lambda: sums, solutions.__getitem__, weight)


def anew(solutions, cuts):
    weight = chunk_of(solutions, None, None, None).packed_weight
    return accumulate(solutions, weight, ALWAYS, breaks_of(cuts), NO_TERMS, [YEAR], True)


def split(solutions, earlier, cuts, read=None):
    cut = less_the_models(solutions, ALWAYS, breaks_of(cuts), NO_TERMS, None)
    chunk = chunk_of(solutions, *earlier, read)
    return splitting.split(chunk, cut, straddling(cut, breaks_of(cuts), ALWAYS))


def assert_right(solutions, found, cuts):
    (series, products, sums), expected = found, anew(solutions, cuts)
    pd.testing.assert_frame_equal(series.pieces, expected[0].pieces)
    pd.testing.assert_frame_equal(series.observations, expected[0].observations)
    np.testing.assert_allclose(series.positions, expected[0].positions, rtol=0, atol=2e-9)
    size = np.abs(sums.packed).max()
    np.testing.assert_allclose(sums.packed, expected[2].packed, rtol=0, atol=1e-14 * size)

    chunk, rows = chunk_of(solutions, *found), series.rows()
    functions = time_functions(series.epochs["epoch"].to_numpy(), sums.centre, [YEAR])
    dense, kept = np.zeros((4, 4, series.size, series.size)), dict[int, np.ndarray]()
    for k, (f, own) in enumerate(zip(functions, rows.by_epoch, strict=True)):
        weight, design = chunk.weight(k), np.eye(series.size)[rows.columns[own]]
        dense += np.multiply.outer(np.outer(f, f), design.T @ weight @ design)
        weighted = weight @ rows.misclosures[own]
        np.testing.assert_allclose(products.weighted[own], weighted, atol=1e-14 * size)
        kept |= dict(enumerate(weight, own.start))
    for a, b, block in sums.blocks():
        np.testing.assert_allclose(np.tril(block), np.tril(dense[a, b]), atol=1e-14 * size)
    assert (np.diff(products.suspects) > 0).all()
    for row, values in zip(products.suspects, products.suspect_weights, strict=True):
        np.testing.assert_array_equal(values[: len(kept[row])], kept[row])
    astride = straddling(series, breaks_of(cuts), ALWAYS).repeat(3)
    assert set(np.flatnonzero(rows.coordinates)[astride]) <= set(products.suspects)


@pytest.mark.parametrize(
    "more",
    [
        [("G002", T0 + 410.0)],
        [("G003", T0 + 40.7)],
        [("G001", T0 + 50.0), ("G001", T0 + 450.0), ("G001", T0 + 500.7), ("G009", T0 + 480.0)],
        [("G005", T0 + 900.0)],
    ],
)
def test_split_sums_equal_those_made_anew(more):
    solutions = network()
    found = split(solutions, anew(solutions, OLD), OLD + more)
    assert_right(solutions, found, OLD + more)
    again = [*OLD, *more, ("G002", T0 + 100.7)]
    assert_right(solutions, split(solutions, found, again), again)


def test_so_they_do_with_constants():
    further = [("RBIAS", code, "m") for code in ("S000", "S001")]
    documents = Study("slr", further, lambda _: [0.01, -0.02]).documents()
    constant = Treatments({"RBIAS": "constant"})
    solutions = [ingest(each, "slr", "auto", constant)[0] for each in documents]
    cuts = [("S001", T0 + 100.0)]
    found = split(solutions, anew(solutions, []), cuts)
    assert len(found[0].constants.apriori) == 2
    assert_right(solutions, found, cuts)


def test_only_the_shorter_side_of_a_break_is_read():
    solutions, read = network(), []
    split(solutions, anew(solutions, OLD), [*OLD, ("G003", T0 + 530.0)], read)
    assert read == [27, 28, 29]


@pytest.mark.parametrize("cuts", [OLD[:1], [("G001", T0 + 230.0), OLD[1]]])
def test_a_break_that_is_gone_or_has_moved_is_left_to_a_new_sum(cuts):
    solutions = network()
    assert split(solutions, anew(solutions, OLD), cuts) is None


def test_so_is_a_position_that_has_changed():
    solutions = network()
    earlier = anew(solutions, OLD)
    solutions[3].values[0] += 1e-6
    assert split(solutions, earlier, [*OLD, ("G003", T0 + 40.0)]) is None
