"""Stores of every released format version still open whole. They hold simulated data."""

import gzip
import resource
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from commands import table
from dense import free_solution, network

import trfcore
from trfcore.errors import InputError
from trfcore.formats import solutions, store
from trfcore.normals.frame import POSITION, VELOCITY_SIGMA
from trfcore.stages.products import Combination, Stack
from trfcore.stages.stacking.accumulate import EpochProducts
from trfcore.stages.stacking.detection import Detections
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.sums import NormalSums


@pytest.fixture(
    params=sorted(Path(__file__).with_name("stored").glob("v*")), ids=lambda path: path.name
)
def stored(request, tmp_path):
    for path in request.param.glob("*.gz"):
        (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    shutil.copy(request.param / "frame.csv", tmp_path)
    return tmp_path


def test_every_record_opens_and_the_frame_has_its_published_numbers(stored):
    ours = store.load(stored / "combination.h5", "combination", "result", Combination).frame.table(
        58849.0
    )
    columns = POSITION + VELOCITY_SIGMA
    np.testing.assert_allclose(
        ours[columns], table(stored / "frame.csv")[columns], rtol=0, atol=1e-7
    )
    stack = store.load(stored / "stack.h5", "stack", "result", Stack)
    assert len(list(stack.per_epoch_designs())) == len(stack.helmert) > 0
    solution = solutions.read_solution(stored / "solutions.h5", 0)
    assert np.abs(solution.weight @ solution.defects()).max() < 1e-7 * solution.weight.max()
    series, thin, moments = (
        store.load(stored / "moments.h5", "moments", name, each)
        for name, each in (("series", Series), ("thin", EpochProducts), ("moments", NormalSums))
    )
    assert thin.weighted.size == series.misclosures.size
    assert moments.packed.shape[1] == series.apriori.size * (series.apriori.size + 1) // 2
    assert "detected" in store.load(stored / "survey.h5", "survey", "result", Detections).notes[0]
    assert len(trfcore.read(stored / "sinex.h5").covariance()) == 6


def test_a_later_format_is_refused(stored):
    with h5py.File(stored / "stack.h5", "r+") as file:
        file.attrs["format_version"] = store.FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade trfcore"):
        store.load(stored / "stack.h5", "stack", "result", Stack)


def test_solutions_come_back_in_the_order_of_their_places(tmp_path):
    random, made = np.random.default_rng(0), {}
    for place, count, eop in [(7, 5, {"XPO": 1.0}), (2, 260, {}), (4, 4, {"XPO": 2.0, "YPO": 3.0})]:
        codes, positions = [f"Ö{i:03d}" for i in range(count)], network(random, count)
        made[place] = free_solution(random, "gnss", 59000.5 + place, codes, positions, eop)[0]
    made[4] = replace(made[4], sigmas=np.ones((4, 3)), variances=random.random((4, 3)))
    for name, chosen in (("all", made), ("none", {}), ("no EOP", {2: made[2]})):
        with store.writing(path := tmp_path / name, solutions.CONTENT) as file:
            writer = solutions.SolutionWriter(file)
            for place, solution in chosen.items():
                writer.add(place, solutions.Packed.of(solution))
            seen = solutions.sightings("centre", writer.finish())
        assert seen["solutions"].sum() == sum(len(each.stations) for each in chosen.values())
        outlines = solutions.read_outlines(path)
        for number, (place, outline) in enumerate(zip(sorted(chosen), outlines, strict=True)):
            given, whole = chosen[place], solutions.read_solution(path, number)
            np.testing.assert_array_equal(np.tril(whole.weight), np.tril(given.weight))
            np.testing.assert_array_equal(whole.weight.T, solutions.read_weight(path, number))
            for read in (outline, whole):
                assert (read.kind, read.epoch) == (given.kind, given.epoch)
                assert read.further.keys == given.further.keys
                pd.testing.assert_frame_equal(read.stations, given.stations)
                for array in ("values", "catalogue", "sigmas", "variances"):
                    np.testing.assert_array_equal(getattr(read, array), getattr(given, array))


def put_solution(file, name, matrix):
    triangle = np.resize(matrix, 1 << 18)
    solutions.SolutionWriter(file).add(0, solutions.Packed("gnss", 0.0, {}, {}, triangle))


@pytest.mark.parametrize("put", [store.put, store.put_symmetric, put_solution])
def test_a_write_that_fails_for_a_moment_leaves_no_store_with_a_hole(tmp_path, put):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def write_while_the_disk_is_full():
        with store.writing(tmp_path / "store.h5", "test") as file:
            resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
            try:
                put(file, "matrix", np.ones((60, 60)))
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with pytest.raises(OSError, match="File too large"):
        write_while_the_disk_is_full()
    assert not list(tmp_path.iterdir())
