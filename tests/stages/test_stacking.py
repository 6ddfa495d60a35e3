"""The stack against one dense adjustment with every Helmert parameter and EOP explicit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import UNSEEN, LeastSquares, assert_same_matrix, blind, pick, similarity
from made_up import NO_TERMS, T0, YEAR, MadeUp

from trfcore.errors import DatumError, TrfError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.stages.stations.edits import Edit, Edits

EPOCHS = T0 + 0.5 + 55 * np.arange(-13, 13)
JUMP, QUAKE, BLUNDER = EPOCHS[9] + 0.2, T0 + 30, (5, 4)
CUTS = [("{}001", JUMP, "P"), ("{}002", QUAKE, "PV")]
CORE = [0, 3, 4, 5, 6, 7, 8]
COLUMNS = {"origin": [0, 1, 2], "scale": [3], "orientation": [4, 5, 6]}


def waves(epoch):
    return np.array([wave(2 * np.pi * (epoch - 51544) / YEAR) for wave in (np.cos, np.sin)])


def postseismic(made, epoch):
    motion = np.zeros((made.count, 3))
    motion[2] = (
        local_axes(made.positions[2])[0] * 0.04 * np.log1p(max(epoch - QUAKE, 0) / YEAR / 0.3)
    )
    return motion


def eventful(kind):
    """A jump within an epoch, an earthquake, annual motion, gaps, EOP and a blunder."""
    made = MadeUp(kind)
    annual = made.random.normal(0, 2e-3, (2, made.count, 3))
    for k, epoch in enumerate(EPOCHS):
        extra = np.tensordot(waves(epoch), annual, 1) + postseismic(made, epoch)
        extra[1] += 0.03 * (epoch > JUMP)
        extra[2] += (0.2 + 0.01 * (epoch - QUAKE) / YEAR) * (epoch > QUAKE)
        extra[BLUNDER[1]] += 0.1 * (k == BLUNDER[0])
        made.observe(
            epoch,
            np.delete(np.arange(made.count), (3 + k) % made.count),
            extra,
            {"XPO": 50.0, "YPO": 9.0, "LOD": 1.0},
        )
    return made


def stack_eventful(made, datum, **options):
    letter = made.codes[0][0]
    terms = pd.DataFrame(
        [("", f"{letter}002", "A", "E", "log", QUAKE, 0.04, 0.3, "")], columns=NO_TERMS.columns
    )
    cuts = [(code.format(letter), *rest) for code, *rest in CUTS]
    options.setdefault("reference", made.reference(CORE))
    options.setdefault("weigh_datum", False)
    return made.stack(datum, cuts, terms, outliers=True, models={"periods_days": [YEAR]}, **options)


def dense_stack(made, datum, middle, sigma=0.0):
    """Positions count from the true ones at T0. `middle` is where an inner datum's time starts."""
    choices = {
        column: choice
        for name, choice in zip(COLUMNS, datum.split(), strict=True)
        for column in COLUMNS[name]
    }
    free = [column for column in range(7) if choices[column] != "observed"]
    plain = LeastSquares()
    for k, (solution, weight) in enumerate(zip(made.solutions, made.weights, strict=True)):
        size, epoch, seen = (
            len(solution.values),
            solution.epoch,
            [int(code[1:]) for code in solution.stations["code"]],
        )
        terms = {
            ("p", k): similarity(made.positions[seen], solution.further.type)[:, free],
            ("eop", k): np.eye(size)[:, -3:],
        }
        for i, j in enumerate(seen):
            rows, later = pick(i, size), (j == 1 and epoch > JUMP) or (j == 2 and epoch > QUAKE)
            terms |= {
                ("x", j, int(later)): rows,
                ("v", j, int(later and j == 2)): rows * (epoch - T0) / YEAR,
            }
            terms |= {
                (wave, j): rows * factor for wave, factor in zip("cs", waves(epoch), strict=True)
            }
            if (k, j) in (BLUNDER, (9, 1)):
                terms["bias", k] = rows
        plain.observe(
            terms,
            solution.values
            - np.r_[(made.positions + postseismic(made, epoch))[seen].ravel(), 0, 0, 0],
            weight,
        )

    design, years = similarity(made.positions[CORE]), (middle - T0) / YEAR
    centred = similarity(made.positions[CORE] - made.positions[CORE].mean(axis=0))[:, 3]
    sums = {
        "reference": np.linalg.pinv(design),
        "inner": design.T,
        "kinematic": np.vstack([design.T[:3], centred, design.T[4:]]),
    }
    functions = np.array([[1, (epoch - middle) / YEAR, *waves(epoch)] for epoch in EPOCHS])
    unknowns = [
        lambda j: {("x", j, 0): 1, ("v", j, 0): years},
        lambda j: {("v", j, 0): 1},
        lambda j: {("c", j): 1},
        lambda j: {("s", j): 1},
    ]
    targets = [
        years * made.velocities[CORE],
        made.velocities[CORE],
        0 * design[:, 0],
        0 * design[:, 0],
    ]
    for column in free:
        for function, own, target in zip(functions.T, unknowns, targets, strict=True):
            terms, value = {}, 0.0
            if (row := sums.get(choices[column])) is not None:
                terms = {
                    name: factor * row[[column], 3 * i : 3 * i + 3]
                    for i, j in enumerate(CORE)
                    for name, factor in own(j).items()
                }
                value = row[column] @ target.ravel()
            if choices[column] in ("internal", "inner"):
                terms |= {
                    ("p", k): -factor * np.eye(len(free))[[free.index(column)]]
                    for k, factor in enumerate(function)
                }
            if sigma:
                plain.observe(terms, value, np.eye(1) / sigma**2)
            else:
                plain.constrain(terms, value)
    return plain.solve(), free


@pytest.mark.parametrize(
    ("kind", "datum", "sigma"),
    [
        ("gnss", "reference reference reference", 0),
        ("gnss", "reference reference reference", 2e-3),
        ("gnss", "kinematic kinematic kinematic", 0),
        ("gnss", "inner inner reference", 0),
        ("slr", "internal internal reference", 0),
        ("slr", "observed internal reference", 0),
        ("vlbi", "reference internal reference", 0),
        ("vlbi", "reference observed reference", 0),
    ],
)
def test_the_stack_is_the_dense_adjustment(kind, datum, sigma):
    made = eventful(kind)
    result = stack_eventful(made, datum, sigmas=[[sigma] * 7] * 2)
    frame, left_out = result.frame, result.residuals.query("reason != ''")
    assert left_out[["solution", "reason"]].to_numpy().tolist() == [
        [5, "disagrees with its trajectory"],
        [9, "straddles a discontinuity"],
    ]
    plain, free = dense_stack(
        made, datum, np.average(frame.segments["epoch"], weights=frame.segments["solutions"]), sigma
    )

    stations, later = (
        frame.segments["code"].str[1:].astype(int).tolist(),
        (frame.segments["soln"] - 1).tolist(),
    )
    names = [("x", j, n) for j, n in zip(stations, later, strict=True)] + [
        ("v", j, n * (j == 2)) for j, n in zip(stations, later, strict=True)
    ]
    names += [(wave, j) for j in range(made.count) for wave in "cs"]
    rows = np.r_[
        frame.segments["velocity"], (frame.periodic["cosine"].to_numpy()[:, None] + [0, 1]).ravel()
    ]
    design = np.vstack(
        [frame.design(np.arange(len(stations)), T0).toarray(), np.eye(len(frame.vectors))[rows]]
    )
    ours = design @ frame.vectors
    ours[: len(stations)] -= made.positions[stations]
    np.testing.assert_allclose(ours, [plain[name] for name in names], rtol=0, atol=1e-7)
    redundancy = plain.redundancies.sum()
    assert result.redundancy == pytest.approx(redundancy)
    assert result.variance_factor == pytest.approx(plain.square_sums.sum() / redundancy, rel=1e-5)
    axes = np.kron(design, np.eye(3))
    assert_same_matrix(
        axes @ frame.covariance @ axes.T, result.variance_factor * plain.covariance(names), 1e-5
    )

    seen = [column for column in free if column not in UNSEEN[kind]]
    expected = np.array([plain["p", k] for k in range(len(EPOCHS))])[
        :, [free.index(column) for column in seen]
    ]
    np.testing.assert_allclose(
        result.helmert[[helmert.NAMES[column] for column in seen]], expected, rtol=0, atol=1e-7
    )
    np.testing.assert_allclose(
        result.per_epoch.table["value"],
        np.concatenate([plain["eop", k] for k in range(len(EPOCHS))]),
        rtol=0,
        atol=1e-5,
    )
    # The EOP's stated covariance, and that which the frame passes on to them, make up the whole.
    for k, (own, fall) in enumerate(result.per_epoch_designs()):
        whole = result.per_epoch.covariance[own] + fall @ frame.covariance @ fall.T
        if not {"internal", "inner"} & set(datum.split()):
            assert_same_matrix(whole, result.variance_factor * plain.covariance([("eop", k)]), 1e-5)


def test_residuals_are_the_same_under_every_minimal_datum():
    made = eventful("slr")
    datums = [
        f"{choice} {choice} {choice}" for choice in ("reference", "weighted", "internal", "inner")
    ]
    # A reference that is equally good everywhere would make the weighted datum the plain one.
    reference = made.reference(CORE)
    reference.loc[:2, reference.columns.str.startswith("sigma")] *= 8
    first, *others = [
        stack_eventful(made, datum, reference=reference)
        for datum in (*datums, "kinematic internal kinematic")
    ]
    for other in others:
        columns = ["east", "north", "up"]
        np.testing.assert_allclose(
            other.residuals[columns], first.residuals[columns], rtol=0, atol=1e-7
        )
        assert other.variance_factor == pytest.approx(first.variance_factor, rel=1e-5)
        assert np.abs(other.frame.vectors - first.frame.vectors).max() > 1e-5


def plain_series(kind="gnss", **options):
    made = MadeUp(kind, **options)
    for epoch in EPOCHS:
        made.observe(epoch)
    return made


def test_kinematic_origin_and_orientation_are_minimum_constraints_with_e_transposed():
    made = plain_series()
    table = made.stack("kinematic observed kinematic").frame.table(T0)
    sums = similarity(made.positions)[:, [0, 1, 2, 4, 5, 6]].T
    assert np.abs(sums @ (table[POSITION].to_numpy() - made.positions).ravel()).max() < 1e-7
    assert np.abs(sums @ (table[VELOCITY].to_numpy() - made.velocities).ravel()).max() < 1e-8


def test_weighted_constraints_lower_the_total_variance_and_a_translation_alone_is_one_shift():
    made = plain_series()
    reference = made.reference()
    reference.loc[:2, reference.columns.str.startswith("sigma")] *= 8
    sigmas = reference.filter(like="sigma").to_numpy()
    noise = np.diag(np.r_[sigmas[:, :3].ravel(), sigmas[:, 3:].ravel()] ** 2)
    frames = [
        made.stack(f"{choice} {choice} {choice}", reference=reference).frame
        for choice in ("reference", "weighted")
    ]
    design, totals = np.kron(np.eye(2), similarity(made.positions)), []
    years = (frames[0].segments["epoch"][0] - T0) / YEAR
    target = np.vstack([made.positions + years * made.velocities, made.velocities])
    for frame, weight in zip(
        frames, (np.eye(54), np.linalg.inv(frames[0].covariance + noise)), strict=True
    ):
        passed = design @ np.linalg.solve(design.T @ weight @ design, design.T @ weight)
        assert np.abs(passed @ (frame.vectors - target).ravel()).max() < 1e-7
        totals.append(np.trace(frame.covariance + passed @ noise @ passed.T))
    assert totals[1] < 0.7 * totals[0]

    plain, weighted = (
        made.stack(f"{choice} observed reference", reference=reference).frame.table(T0)[POSITION]
        for choice in ("reference", "weighted")
    )
    shift = (weighted - plain).to_numpy()
    assert np.ptp(shift, axis=0).max() < 1e-7
    assert np.abs(shift).max() > 1e-5


def test_the_four_ways_to_stack_vlbi():
    made = MadeUp("vlbi", 12)
    for k, epoch in enumerate(EPOCHS):
        made.observe(
            epoch, np.sort(np.argsort(made.positions[:, k % 3])[k % 2 * 6 :][:6]), shake=0.005
        )
    ways = [
        ("internal internal reference", "helmert"),
        ("reference observed reference", "helmert"),
        ("reference internal reference", "helmert"),
        ("reference observed reference", "neq"),
    ]
    stacks = [made.stack(datum, method=method) for datum, method in ways]
    errors = [
        (each.frame.table(T0)[POSITION].to_numpy() - made.positions).ravel() for each in stacks
    ]
    scales = np.linalg.pinv(similarity(made.positions))[3] @ np.transpose(errors)
    np.testing.assert_allclose(errors[1], errors[3], rtol=0, atol=1e-8)
    assert min(abs(scales[0] - scales[1]), abs(scales[2] - scales[1])) > 1e-5
    places = made.solutions[0].positions
    cofactor = np.linalg.inv(similarity(places)[:, :4].T @ similarity(places)[:, :4])
    multiple = np.sqrt(1 - 1 / (cofactor[3, 3] * np.sum(similarity(places)[:, 3] ** 2)))
    assert stacks[0].helmert["scale_translation_correlation"][0] == pytest.approx(multiple)


def test_normal_equations_lose_their_datum_once_for_the_whole_series():
    made, plain = plain_series(), LeastSquares()
    for k, (solution, weight) in enumerate(zip(made.solutions, made.weights, strict=True)):
        design, years = similarity(made.positions), (solution.epoch - T0) / YEAR
        terms = {
            "x": np.eye(27),
            "v": years * np.eye(27),
            k: design[:, 4:],
            "p": design[:, :4],
            "rate": years * design[:, :4],
        }
        plain.observe(terms, solution.values - made.positions.ravel(), weight)
    plain.constrain({"x": np.linalg.pinv(design)})
    plain.constrain({"v": np.linalg.pinv(design)}, np.linalg.pinv(design) @ made.velocities.ravel())
    result = made.stack("reference reference reference", method="neq")
    table = result.frame.table(T0)
    np.testing.assert_allclose(
        (table[POSITION].to_numpy() - made.positions).ravel(), plain.solve()["x"], rtol=0, atol=1e-7
    )
    assert_same_matrix(
        result.frame.covariance[27:, 27:], result.variance_factor * plain.covariance(["v"]), 1e-5
    )
    assert result.variance_factor == pytest.approx(
        plain.square_sums.sum() / plain.redundancies.sum(), rel=1e-5
    )


def test_periodic_terms_take_a_datum_of_their_own():
    made = eventful("slr")
    frame = stack_eventful(made, "internal internal reference", periodic_datum="reference").frame
    cosines = frame.vectors[frame.periodic["cosine"].to_numpy()[CORE]]
    assert np.abs(np.linalg.pinv(similarity(made.positions[CORE])) @ cosines.ravel()).max() < 1e-8


def test_short_series_borrow_a_velocity_or_keep_a_position_alone():
    made = MadeUp(count=10)
    made.positions[7], made.velocities[7], made.domes[7] = (
        made.positions[0] + 20,
        made.velocities[0],
        "10001M009",
    )
    for k, epoch in enumerate(EPOCHS):
        made.observe(epoch, np.arange(10 if k in (20, 21) else 7))
    table = made.stack(
        "reference reference reference", reference=made.reference([*range(7), 8])
    ).frame.table(T0)
    assert table["velocity_source"].tolist() == ["estimated"] * 7 + ["site", "reference", "none"]
    assert table.loc[7, VELOCITY].tolist() == table.loc[0, VELOCITY].tolist()
    np.testing.assert_allclose(
        table.loc[8, VELOCITY].to_numpy(float), made.velocities[8], atol=2e-5
    )
    assert table.loc[9, VELOCITY].isna().all()
    true = made.positions + (table["epoch"].to_numpy()[:, None] - T0) / YEAR * made.velocities
    assert table["epoch"][9] == EPOCHS[20:22].mean()
    assert np.abs(table[POSITION].to_numpy() - true).max() < 6e-3


def test_one_epoch_makes_a_frame():
    made = MadeUp()
    made.observe(T0 + 0.5)
    assert (
        np.abs(
            made.stack("reference reference reference").frame.table(T0)[POSITION].to_numpy()
            - made.positions
        ).max()
        < 0.01
    )


def test_a_core_station_that_disagrees_is_dropped_and_named():
    made = plain_series(count=14)
    reference = made.reference()
    reference.loc[3, "x_m"] += 0.05
    result = made.stack("reference reference reference", reference=reference, threshold=4)
    assert result.frame.segments.query("not core")["code"].tolist() == ["G003"]
    assert "disagree with the reference: G003" in result.notes[-1]


def test_sessions_of_two_stations_and_excluded_epochs_do_no_harm():
    made = plain_series("vlbi")
    made.observe(EPOCHS[-1] + 1, [0, 1], eop={"UT": 3.0})
    edits = Edits(
        [Edit("", "", EPOCHS[3] - 1, EPOCHS[3] + 1, "a"), Edit("", "V004", -np.inf, np.inf, "b")]
    )
    result = made.stack("reference internal reference", outliers=True, edits=edits)
    assert result.helmert["scale"].isna().to_numpy().nonzero()[0].tolist() == [3, 26]
    assert "V004" not in result.frame.segments["code"].tolist()
    assert (
        np.abs(
            result.frame.table(T0)[POSITION].to_numpy() - np.delete(made.positions, 4, axis=0)
        ).max()
        < 4e-3
    )


def test_two_stations_under_one_code_are_refused_but_one_stray_position_is_only_rejected():
    made = plain_series()

    def misplace(k):
        made.solutions[k] = replace(
            made.solutions[k], values=made.solutions[k].values + 2e3 * (np.arange(27) == 6)
        )

    misplace(4)
    result = made.stack("reference reference reference", outliers=True)
    assert (
        "lies over 100 m"
        in result.residuals.query("solution == 4 and code == 'G002'")["reason"].item()
    )
    assert np.abs(result.frame.table(T0)[POSITION].to_numpy() - made.positions).max() < 2e-3
    misplace(5)
    with pytest.raises(TrfError, match=r"G002 names two places 2\.0"):
        made.stack("reference reference reference", outliers=True)


def test_loading_is_subtracted_and_its_gain_measured():
    made, days = MadeUp(count=12), np.arange(EPOCHS[0] - 5, EPOCHS[-1] + 5)
    local = 8e-3 * np.sin(days[:, None, None] / made.random.uniform(15, 40, (12, 3)))
    for epoch in EPOCHS:
        made.observe(
            epoch,
            extra=np.einsum("nji,nj->ni", local_axes(made.positions), local[days == epoch][0]),
        )
    table = pd.DataFrame(local.transpose(1, 0, 2).reshape(-1, 3), columns=["east", "north", "up"])
    table = table.assign(code=np.repeat(made.codes, len(days)), epoch=np.tile(days, 12))
    result = made.stack("reference reference reference", loading=table)
    overall = result.loading.query("code == '*'")
    assert (
        result.variance_factor
        < 1.2
        < 5
        < made.stack("reference reference reference").variance_factor
    )
    np.testing.assert_allclose(overall["admittance"], 1, atol=0.08)
    assert (overall["wrms_after"] < 0.45 * overall["wrms_before"]).all()
    doubled = made.stack(
        "reference reference reference",
        loading=table.assign(up=2 * table["up"], east=2 * table["east"], north=2 * table["north"]),
    )
    np.testing.assert_allclose(doubled.loading.query("code == '*'")["admittance"], 0.5, atol=0.04)


def test_epochs_whose_origin_was_removed_keep_their_eop_and_residuals():
    made = MadeUp("slr")
    for epoch in EPOCHS:
        made.observe(epoch, eop={"XPO": 50.0})
    whole = made.stack("reference reference reference")
    made.solutions = [
        replace(each, weight=blind(each.weight, each.helmert_design()[:, :3]))
        for each in made.solutions
    ]
    result = made.stack("reference reference reference")
    np.testing.assert_allclose(
        result.per_epoch.table[["value", "sigma"]],
        whole.per_epoch.table[["value", "sigma"]],
        rtol=1e-5,
    )
    assert result.redundancy == whole.redundancy
    assert result.residuals["up"].abs().max() < 0.02
    assert result.helmert["tx"].isna().all()
    with pytest.raises(DatumError, match="that component was removed"):
        made.stack("internal reference reference")
