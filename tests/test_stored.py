"""Stores of every released format version still open whole. They hold simulated data."""

import dataclasses
import gzip
import json
import resource
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from commands import run_here, table, trf_here
from dense import free_solution, network

import trfcore
from trfcore.campaign.job_settings import Files
from trfcore.campaign.reference_frame import read_reference
from trfcore.errors import InputError
from trfcore.formats import solutions, store
from trfcore.formats.frames import read_frame_tables, read_stored_terms
from trfcore.formats.sinex.conversion import read_store
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY_SIGMA
from trfcore.normals.parameters import Parameters
from trfcore.notes import flag_of
from trfcore.stages.products import Combination, Stack
from trfcore.stages.stacking.accumulate import EpochProducts
from trfcore.stages.stacking.detection import Detections
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.sums import NormalSums

STORED = Path(__file__).with_name("stored")
#: The records in each store, by their groups.
RECORDS = {
    "combination": {"result": Combination},
    "stack": {"result": Stack},
    "survey": {"result": Detections},
    "moments": {"series": Series, "thin": EpochProducts, "moments": NormalSums},
}
#: What version 1 called by other names.
RENAMED = {
    "stack": {"eop": "per_epoch"},
    "moments": {"eop": "own", "eop_cofactor": "own_cofactor", "eop_response": "own_response"},
    "solutions": {"eop": "further"},
}


def unpacked(version, folder):
    for path in (STORED / version).glob("*.gz"):
        (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    shutil.copy(STORED / version / "frame.csv", folder)
    return folder


@pytest.fixture(params=[f"v{number + 1}" for number in range(store.FORMAT_VERSION)])
def stored(request, tmp_path):
    return unpacked(request.param, tmp_path)


def assert_same(dataset, value):
    """What plain h5py finds in a dataset, against what was made of it."""
    data = dataset[()]
    if "symmetric" in dataset.attrs:
        np.testing.assert_array_equal(value, value.T)
        value = value[np.tril_indices(len(value))]
    table = value.table() if isinstance(value, Parameters) else value
    for raw, read in [(data[it], table[it]) for it in data.dtype.names or ()] or [(data, value)]:
        texts = raw.dtype.kind == "S"
        np.testing.assert_array_equal(
            list(map(str, read)) if texts else read,
            [each.decode() for each in raw] if texts else raw,
            err_msg=dataset.name,
        )


def assert_all_read(group, record, renamed):
    for name, value in group.attrs.items():
        np.testing.assert_equal(getattr(record, name), value)
    for name, member in group.items():
        if name.endswith("_flags"):
            assert_same(member, list(map(flag_of, getattr(record, name.removesuffix("_flags")))))
        elif isinstance(member, h5py.Group):
            assert_all_read(member, getattr(record, renamed.get(name, name)), renamed)
        else:
            assert_same(member, getattr(record, renamed.get(name, name)))


@pytest.mark.parametrize("content", RECORDS)
def test_no_value_of_a_record_is_lost_and_its_tables_have_today_s_columns(stored, content):
    with h5py.File(path := stored / f"{content}.h5", locking=False) as file:
        groups = {name for name, member in file.items() if isinstance(member, h5py.Group)}
        assert groups == set(RECORDS[content])
        for name, kind in RECORDS[content].items():
            record = store.load(path, content, name, kind)
            assert_all_read(file[name], record, RENAMED.get(content, {}))
            for field in dataclasses.fields(kind):
                if field.type is pd.DataFrame and callable(field.default_factory):
                    assert set(field.default_factory()) <= set(getattr(record, field.name))


def test_no_value_of_a_solution_is_lost(stored):
    path = stored / "solutions.h5"
    reader = solutions.SolutionReader(path)
    read = [reader.solution(k) for k in range(len(reader))]
    with h5py.File(path, locking=False) as file:
        group = file["solutions"]
        if "index" in group:
            for name in ("values", "catalogue", "sigmas", "variances"):
                assert_same(group[name], np.concatenate([getattr(it, name) for it in read]))
            assert_same(group["stations"], pd.concat([it.stations for it in read]))
            assert_same(group["further"], Parameters.join(it.further for it in read))
            for row, each in zip(group["index"], read, strict=True):
                triangle = each.weight[np.tril_indices(len(each.values))]
                assert (row["kind"].decode(), row["epoch"]) == (each.kind, each.epoch)
                assert (group["weights"][row["weight_start"] :][: len(triangle)] == triangle).all()
        else:
            for k, each in zip(range(len(group)), read, strict=True):
                assert_all_read(group[str(k)], each, RENAMED["solutions"])
        for name in set(file) - {"solutions"}:
            assert_same(file[name], solutions.read_tables([path], name))
    assert np.abs(read[0].weight @ read[0].defects()).max() < 1e-7 * read[0].weight.max()


def test_no_value_of_a_converted_file_is_lost(stored):
    sinex = read_store(stored / "sinex.h5")
    with h5py.File(stored / "sinex.h5") as file:
        assert_all_read(file["header"], sinex.header, {})
        for name, texts in json.loads(file["texts"][0]).items():
            assert json.loads(json.dumps(getattr(sinex, name))) == texts
        for name in set(file) - {"header", "texts"}:
            value = getattr(sinex, name)
            assert getattr(value, "kind", None) == file[name].attrs.get("kind")
            assert_same(file[name], value.values if "kind" in file[name].attrs else value)
    assert len(trfcore.read(stored / "sinex.h5").parameters) == len(sinex.parameters)


def test_the_records_still_mean_what_they_meant(stored):
    result = store.load(stored / "combination.h5", "combination", "result", Combination)
    columns, published = POSITION + VELOCITY_SIGMA, table(stored / "frame.csv")
    np.testing.assert_allclose(
        result.frame.table(58849.0)[columns], published[columns], rtol=0, atol=1e-7
    )
    stack = store.load(stored / "stack.h5", "stack", "result", Stack)
    assert len(list(stack.per_epoch_designs())) == len(stack.helmert) > 0
    assert "detected" in store.load(stored / "survey.h5", "survey", "result", Detections).notes[0]


def test_version_2_holds_constants_parameters_per_epoch_and_subtracted_terms(tmp_path):
    stack = store.load(unpacked("v2", tmp_path) / "stack.h5", "stack", "result", Stack)
    result = store.load(tmp_path / "combination.h5", "combination", "result", Combination)
    assert set(stack.per_epoch.table["type"]) == {"TBIAS"}
    for each in (stack, result):
        biases = each.constants.estimates(each.frame)
        assert (np.abs(biases["value"] - [0.01, -0.02]) < 4 * biases["sigma"]).all()
        assert each.frame.subtracted["period_days"].tolist() == [200] * 9


def test_a_store_that_lacks_a_member_says_which(tmp_path):
    with h5py.File(path := unpacked("v2", tmp_path) / "stack.h5", "r+") as file:
        del file["result/frame/vectors"]
    with pytest.raises(InputError, match=r"stack\.h5.*lacks /result/frame/vectors"):
        store.load(path, "stack", "result", Stack)


@pytest.fixture
def released(tmp_path):
    """A campaign and its results by release 0.1.0, less the report, its figures and the logs."""
    with tarfile.open(STORED / "v1/run.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "campaign/config.yaml", tmp_path / "results"


def test_a_released_run_can_be_explained_compared_and_run_again(released, tmp_path):
    config, results = released
    old = shutil.copytree(results, tmp_path / "old")
    frame = table(old / "frame.csv")
    told = trf_here("explain", frame["code"][0], "--results", old)
    assert all(word in told for word in ("Centres", "Segments", "period of 365.25 days", "Ties"))
    trf_here("residuals", tmp_path / "series", "--results", old)
    assert len(list(tmp_path.glob("series/*/*"))) == frame["code"].nunique()

    run_here(config, results, report=False)
    with h5py.File(results / "frame.h5") as file:
        assert file.attrs["format_version"] == store.FORMAT_VERSION
    new = table(results / "frame.csv")
    assert set(frame) <= set(new)
    sigmas = frame[POSITION_SIGMA].to_numpy()
    assert (np.abs(new[POSITION] - frame[POSITION]).to_numpy() < 3 * sigmas).all()
    assert "Parameters" in trf_here("compare", old / "frame.h5", results / "frame.snx")
    assert table(results / "ties.csv")["status"].equals(table(old / "ties.csv")["status"])
    changes = trf_here("diff", old, results)
    assert "The input files are the same" in changes and "Change of datum" in changes


def test_a_released_stack_serves_as_a_reference_with_its_post_seismic_terms(released):
    path = released[1] / "gnss/frame.h5"
    terms = read_stored_terms(path)
    assert len(terms)
    plain, same, without = (
        read_frame_tables([str(path)]),
        *(read_reference(Files([str(path)], {}), each, ["P"]) for each in (terms, terms[:0])),
    )
    np.testing.assert_array_equal(same[POSITION], plain[POSITION])
    moved = (without[POSITION] != plain[POSITION]).any(axis=1)
    assert set(plain["code"][moved]) == set(terms["code"]) & set(plain["code"])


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
        reader = solutions.SolutionReader(path)
        outlines = reader.outlines()
        for number, (place, outline) in enumerate(zip(sorted(chosen), outlines, strict=True)):
            given, whole = chosen[place], reader.solution(number)
            np.testing.assert_array_equal(np.tril(whole.weight), np.tril(given.weight))
            np.testing.assert_array_equal(whole.weight.T, whole.weight)
            lower = given.weight[np.tril_indices_from(given.weight)]
            np.testing.assert_array_equal(reader.packed_weight(number), lower)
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
