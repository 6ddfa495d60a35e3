"""Further parameters, from a SINEX file to the stack's results, against one dense adjustment."""

import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import assert_same_matrix, blind, pick, similarity
from further import EPOCHS, Study, antenna_study, document
from made_up import T0, YEAR, MadeUp

from trfcore.config import Outliers
from trfcore.errors import InputError
from trfcore.normals.equations import NormalEquations
from trfcore.normals.parameters import Parameters
from trfcore.stages.centres.epoch import combine_centres
from trfcore.stages.combining.combination import CombinationOptions, combine_techniques
from trfcore.stages.combining.ties import Tie
from trfcore.stages.ingestion.ingest import ingest
from trfcore.stages.ingestion.naming import Treatments
from trfcore.stages.stacking.constants import ParameterBreak
from trfcore.stages.stations.edits import Edit, Edits


def test_range_biases_equal_the_dense_adjustment_under_an_internal_datum():
    """One bias is cut by a break, one is given twice per file, and one station is rejected once."""
    further = [("RBIAS", code, "m") for code in ("S000", "S001", "S002", "S002")]
    study = Study("slr", further, lambda t: [0.01, -0.02 * (t > T0), 0.005, 0.005])
    result = study.stack(
        "constant",
        "internal internal reference",
        weigh_datum=False,
        parameter_breaks=[ParameterBreak("RBIAS", "S001", T0)],
        edits=Edits([Edit("", "S000", EPOCHS[3] - 1, EPOCHS[3] + 1, "a test")]),
    )
    names = [("S000", 1), ("S001", 1), ("S001", 2), ("S002", 1)]
    plain = study.dense(
        lambda i, k: (further[i][1], 1 + (i == 1 and EPOCHS[k] >= T0)),
        slice(7),
        [(3, pick(0, 31)), (3, np.eye(31)[:, [27]])],
    )
    for f in (np.ones(16), (EPOCHS - T0) / YEAR):
        plain.constrain({("p", k): f[k] * np.eye(7)[:4] for k in range(16)})
    centre = np.average(result.frame.segments["epoch"], weights=result.frame.segments["solutions"])
    assert abs(centre - EPOCHS.mean()) < 5
    study.hold(plain, slice(4, 7), slice(4, 7))
    plain.solve()

    study.assert_frame(result, plain)
    table = result.constants.estimates(result.frame).set_index(["code", "segment"]).loc[names]
    np.testing.assert_allclose(table["value"], [plain[name][0] for name in names], atol=1e-8)
    sigmas = np.sqrt(result.variance_factor * plain.covariance(names).diagonal())
    np.testing.assert_allclose(table["sigma"], sigmas, rtol=1e-5)
    assert table["end"].iloc[1] < T0 <= table["start"].iloc[2]


def test_range_biases_share_the_error_of_the_scale_that_rests_on_them():
    """In the stack; and in a frame that takes its scale from it, whatever the stack's factor."""

    def weak(made):
        return 0.05 * np.append(made.positions / 6371e3, np.ones(9))[:, None]

    further = [("RBIAS", f"S00{i}", "m") for i in range(9)]
    study = Study("slr", further, lambda _: np.zeros(9), weak)
    result = study.stack("constant", "internal internal reference", weigh_datum=False)
    plain = study.dense(lambda i, _: i, slice(7))
    for f in (np.ones(16), (EPOCHS - T0) / YEAR):
        plain.constrain({("p", k): f[k] * np.eye(7)[:4] for k in range(16)})
    study.hold(plain, slice(4, 7), slice(4, 7))
    expected = result.variance_factor * plain.solve().covariance(["x", *range(9)])[27:]

    def covariance(found):
        own, cross = found.constants.covariance(found.frame)
        at_t0 = np.kron(found.frame.design(np.arange(9), T0).toarray(), np.eye(3))
        return np.hstack([cross @ at_t0.T, own])

    assert_same_matrix(covariance(result), expected, 1e-4)

    # A second technique is too noisy to add anything.
    result.frame.segments["domes"], other = study.made.domes, MadeUp("gnss")
    other.positions += 30
    for epoch in EPOCHS:
        other.observe(epoch, sigma=0.02)
    ties = [
        Tie(
            str(j),
            T0,
            pd.DataFrame(
                [(it.codes[j], "A", it.domes[j]) for it in (study.made, other)],
                columns=["code", "point", "domes"],
            ),
            np.array([study.made.positions[j], other.positions[j]]),
            1e-6 * np.eye(6),
        )
        for j in range(9)
    ]
    stacks = {"slr": result, "gnss": other.stack("reference reference reference")}
    datum = dict.fromkeys(("origin", "scale", "orientation"), ("slr",))
    for giver in ("slr", "gnss"):
        options = CombinationOptions(T0, datum | {"scale": [giver]}, sigma_factors={"slr": 2.0})
        combined = covariance(combine_techniques(stacks, ties, None, options))
        assert_same_matrix(combined[:, 27:], 4 * expected[:, 27:], 1e-2)
        scale = np.linalg.pinv(similarity(study.made.positions))[3]
        kept = combined[:, :27] @ scale / (4 * expected[:, :27] @ scale)
        np.testing.assert_allclose(kept, giver == "slr", atol=0.02)


def test_the_matrix_with_the_constants_is_freed_before_the_frame_is_solved_for(monkeypatch):
    split, solve, wholes, alive = NormalEquations.split, NormalEquations.solve, [], []

    def noted_split(normals, gone):
        wholes.append(weakref.ref(normals.matrix))
        return split(normals, gone)

    def noted_solve(normals, conditions):
        alive.append(wholes[-1]() is not None)
        return solve(normals, conditions)

    study = antenna_study()
    monkeypatch.setattr(NormalEquations, "split", noted_split)
    monkeypatch.setattr(NormalEquations, "solve", noted_solve)
    study.stack("constant", "reference reference reference")
    assert alive == [False]


def test_constant_antenna_offsets_observe_the_scale_rate_whatever_the_reference_and_the_a_priori():
    study, datum = antenna_study(), {"scale_rate": "observed"}
    result = study.stack("constant", "reference reference reference", rates=datum)
    plain = study.dense(lambda i, _: i, [0, 1, 2, 4, 5, 6])
    study.hold(plain, slice(7), [0, 1, 2, 4, 5, 6])
    plain.solve()
    # The dense adjustment forces the scale on equations that see it weakly; ours takes that out.
    velocities = result.frame.table(T0)[["vx_m_yr", "vy_m_yr", "vz_m_yr"]].to_numpy().ravel()
    np.testing.assert_allclose(velocities, plain["v"], rtol=0, atol=2e-6)
    np.testing.assert_allclose(
        result.constants.table["value"], [plain[i][0] for i in range(4)], rtol=0, atol=2e-5
    )
    assert np.abs(result.residuals["up"]).max() < 0.01

    drifting = study.made.reference()
    drifting[["vx_m_yr", "vy_m_yr", "vz_m_yr"]] += 1e-9 * study.made.positions
    again = study.stack(
        "constant", "reference reference reference", 3.0, rates=datum, reference=drifting
    )
    moved = again.frame.vectors - result.frame.vectors
    assert np.abs(moved[9:]).max() < 1e-7


def test_an_internal_scale_keeps_the_mean_of_the_a_priori_offsets():
    """So the mean has no error, and each offset has only that of its difference from the others."""
    study, others = antenna_study(), [0, 1, 2, 4, 5, 6]
    result = study.stack("constant", "reference internal reference", prior=1.3)
    assert result.constants.table["value"].mean() == pytest.approx(1.3, abs=1e-7)
    plain = study.dense(lambda i, _: i, others)
    study.hold(plain, others, others)
    plain.constrain({i: np.ones((1, 1)) / 4 for i in range(4)}, 1.3)
    expected = result.variance_factor * plain.solve().covariance(["x", *range(4)])[27:]
    own, cross = result.constants.covariance(result.frame)
    assert_same_matrix(own, expected[:, 27:], 1e-3)
    at_t0 = np.kron(result.frame.design(np.arange(9), T0).toarray(), np.eye(3))
    assert_same_matrix(cross @ at_t0.T, expected[:, :27], 1e-3)


@pytest.mark.parametrize("origin", ["reference", "internal"])
def test_the_geocentre_per_epoch_is_the_translation_that_fixing_it_would_give(origin):
    further = [(f"{axis}GC", "----", "m") for axis in "XYZ"]
    study = Study("slr", further, lambda t: 0.004 * np.cos(t / 58 + np.arange(3)))
    shifts = np.tile(np.eye(3), (10, 1))
    study.epochs = [(*each[:3], np.hstack([each[3], shifts])) for each in study.epochs]
    free, fixed = (study.stack(each, f"{origin} internal reference") for each in ("epoch", "fix"))
    np.testing.assert_allclose(free.frame.vectors, fixed.frame.vectors, rtol=0, atol=1e-7)
    assert_same_matrix(free.frame.covariance, fixed.frame.covariance, 1e-5)
    series = free.per_epoch.table
    for name, sign, columns in (("value", -1, ""), ("sigma", 1, "sigma_")):
        expected = sign * fixed.helmert[[columns + each for each in ("tx", "ty", "tz")]]
        np.testing.assert_allclose(series[name], expected.to_numpy().ravel(), rtol=0, atol=1e-7)
    np.testing.assert_allclose(series["end"] - series["start"], 1)


def test_parameters_per_epoch_equal_the_dense_adjustment():
    study = Study(
        "slr", [("TBIAS", "S004", "ms"), ("NOVEL", "S005", "furl")], lambda t: [np.sin(t), 2.0]
    )
    result = study.stack("epoch", "reference reference reference")
    plain = study.dense(lambda i, k: (i, k), slice(7))
    study.hold(plain, slice(7), slice(7))
    plain.solve()
    study.assert_frame(result, plain)
    expected = [plain[i, k][0] for k in range(16) for i in range(2)]
    np.testing.assert_allclose(result.per_epoch.table["value"], expected, rtol=0, atol=1e-8)
    assert result.per_epoch.table["unit"][:2].tolist() == ["ms", "furl"]


def test_files_with_other_a_priori_offsets_are_fixed_at_one_value():
    study = antenna_study()
    common = Treatments(values={("SATA_Z", f"G05{i}", "A"): 1.0 for i in range(4)})
    (usual, silent), (moved, notes), (own, _) = (
        ingest(next(study.documents(prior)), "gnss", "auto", treatments)
        for prior, treatments in ((1.0, common), (0.84, common), (0.84, Treatments()))
    )
    np.testing.assert_allclose(moved.values, usual.values, rtol=0, atol=1e-8)
    assert np.abs(own.values - usual.values).max() > 0.005
    assert "SATA_Z (satellite antenna offset) differ by up to 0.16 m" in notes[-1]
    assert silent == notes[:-1] == ["parameters fixed at their a priori values: SATA_Z"]


def test_centres_combine_their_constants_and_an_unknown_type_is_named():
    further = [("RBIAS", "S001", "mm"), ("NOVEL", "----", "m")]
    first, second = list(Study("slr", further, lambda _: [8.0, 1.0], sigma=1.0).documents())[:2]
    second = replace(second, parameters=second.parameters.assign(epoch=EPOCHS[0] + 0.01))
    chosen = Treatments({"RBIAS": "constant"})
    (one, notes), (other, _) = (ingest(each, "slr", "auto", chosen) for each in (first, second))
    assert "parameters of an unknown type, eliminated: NOVEL" in notes
    assert one.further_values == pytest.approx([0.008], abs=0.004)
    both = combine_centres({"a": one, "b": other}, [], Outliers(enabled=False), "fixed").solution
    assert_same_matrix(both.weight, one.weight + other.weight)
    assert_same_matrix(
        both.weight @ (both.values - one.values), other.weight @ (other.values - one.values)
    )


def test_sources_go_by_their_names_and_keep_no_net_rotation():
    """All right ascensions trade against UT1, so that the file's own numbers alone would not do."""
    made, mas = MadeUp("vlbi"), np.radians(1 / 3.6e6)
    sky = np.column_stack([np.linspace(0.3, 6, 5), np.linspace(-1, 1, 5)])
    errors = made.random.normal(0, 0.3, (5, 2))
    for k, epoch in enumerate(EPOCHS):
        order = np.roll(np.arange(5), k)[:4]
        further = [("UT", "----", "ms")]
        further += [(name, f"000{i}", "rad") for i in range(4) for name in ("RS_RA", "RS_DE")]
        positions = made.positions + (epoch - T0) / YEAR * made.velocities
        weight = np.diag(np.r_[np.full(27, 0.002), 0.01, np.full(8, 0.1 * mas)] ** -2)
        defects = np.pad(similarity(positions, ["UT"])[:, [0, 1, 2, 4, 5, 6]], ((0, 8), (0, 1)))
        defects[27:, 6] = [1 / 15, *[mas, 0] * 4]
        sinex = document(
            made.codes,
            epoch,
            further,
            np.r_[positions.ravel(), 5.0, sky[order].ravel()],
            blind(weight, defects),
            np.r_[positions.ravel(), 5.0, (sky + mas * errors)[order].ravel()],
            other_blocks={"SOURCE/ID": tuple(f" 000{i} QSO-{j}" for i, j in enumerate(order))},
        )
        chosen = Treatments(dict.fromkeys(("RS_RA", "RS_DE"), "constant"))
        made.solutions.append(ingest(sinex, "vlbi", "auto", chosen)[0])
    result = made.stack("reference internal reference")
    found = result.constants.table.set_index(["code", "type"])["value"].unstack()
    corrections = found[["RS_RA", "RS_DE"]].to_numpy() - sky / mas
    assert found.index.tolist() == [f"QSO-{j}" for j in range(5)]
    assert abs(corrections[:, 0].mean()) < 0.01
    np.testing.assert_allclose(corrections[:, 0], errors[:, 0] - errors[:, 0].mean(), atol=0.01)
    np.testing.assert_allclose(corrections[:, 1], errors[:, 1], atol=0.01)
    assert np.ptp(result.per_epoch.table["value"]) < 1e-3
    with pytest.raises(InputError, match="RS_RA of 0000 has no name in SOURCE/ID"):
        ingest(replace(sinex, other_blocks={}), "vlbi", "auto", chosen)


def test_the_algebra_keeps_what_it_should():
    random = np.random.default_rng(0)
    names = Parameters.of(["RBIAS"] * 6, code=list("ABCDEF"))
    design, observed = random.normal(size=(20, 6)), random.normal(size=20)

    def equations(rows, apriori):
        misclosures = observed[rows] - design[rows] @ apriori
        normal, right = design[rows].T @ design[rows], design[rows].T @ misclosures
        return NormalEquations(names, apriori, normal, right, misclosures @ misclosures, len(rows))

    def solved(normals):
        corrections = np.linalg.solve(normals.matrix, normals.vector)
        return normals.apriori + corrections, normals.square_sum - corrections @ normals.vector

    whole = NormalEquations.zeros(names, np.ones(6))
    whole.add(equations(np.arange(9), random.normal(size=6)))
    whole.add(equations(np.arange(9, 20), random.normal(size=6)).reorder(np.arange(6)[::-1]))
    values, squares = np.linalg.lstsq(design, observed)[:2]
    for normals, expected in ((whole, values), (whole.select(np.array([4, 1])), values[[4, 1]])):
        np.testing.assert_allclose(np.append(*solved(normals)), np.append(expected, squares))
    held = np.linalg.lstsq(design[:, 1:], observed - 2 * design[:, 0])[:2]
    fixed = whole.fix(np.arange(6) == 0, np.full(6, 2.0))
    np.testing.assert_allclose(np.append(*solved(fixed)), np.append(*held))
    assert (fixed.observations, whole.eliminate(np.arange(6) < 2).observations) == (20, 18)
