"""The combination against one dense adjustment of the techniques' own epochs and the ties."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import MAS, LeastSquares, assert_same_matrix, pick, random_covariance, similarity
from made_up import T0, YEAR, MadeUp

from trfcore.config import Joining, Ties
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.stages.combining.combination import CombinationOptions, combine_techniques
from trfcore.stages.combining.tie_check import check_ties
from trfcore.stages.combining.ties import Tie

EPOCHS = T0 + 0.5 + 60 * np.arange(-10, 10)
DATUMS = {
    "gnss": "reference reference reference",
    "slr": "internal internal reference",
    "vlbi": "reference internal reference",
}
ITRF = {"origin": ["slr"], "scale": ["slr", "vlbi"], "orientation": ["reference"]}
SITES = 6


class World:
    """Three techniques that share their first sites, their stacks, and a survey of each such site."""

    def __init__(self, seed=0, pole=False, drift=0.0, twist=0.0, models=None, shake=0.003):
        self.made = {kind: MadeUp(kind, 8, seed + 100 * i) for i, kind in enumerate(DATUMS)}
        gnss, self.random = self.made["gnss"], np.random.default_rng(seed + 7)
        self.stacks = {}
        for i, (kind, made) in enumerate(self.made.items()):
            made.positions[:SITES], made.velocities[:SITES] = (
                gnss.positions[:SITES] + 30 * i,
                gnss.velocities[:SITES],
            )
            made.domes[SITES:] = [f"{20000 + 10 * i + j}M001" for j in range(8 - SITES)]
            made.velocities[2] += drift * (kind == "slr")
            for epoch in EPOCHS:
                made.observe(
                    epoch, eop={"XPO": 40.0, "YPO": epoch - T0} if pole else None, shake=shake
                )
            reference = made.reference()
            reference[POSITION] += (
                similarity(made.positions)[:, 4] * twist * (kind == "slr")
            ).reshape(-1, 3)
            self.stacks[kind] = made.stack(
                DATUMS[kind], reference=reference, models=models, weigh_datum=False
            )
        self.reference = pd.concat(
            [made.reference() for made in self.made.values()], ignore_index=True
        )
        self.ties = [self.survey(site, T0 + 90 * site) for site in range(SITES)]

    def survey(self, site, epoch):
        made = self.made.values()
        points = pd.DataFrame(
            [(each.codes[site], "A", each.domes[site]) for each in made],
            columns=["code", "point", "domes"],
        )
        covariance = random_covariance(self.random, np.full(9, 1e-3))
        positions = np.array(
            [each.positions[site] + (epoch - T0) / YEAR * each.velocities[site] for each in made]
        )
        noise = self.random.multivariate_normal(np.zeros(9), covariance).reshape(3, 3)
        return Tie(
            f"tie{site}", epoch, points, positions + noise + self.random.normal(size=3), covariance
        )

    def spoil(self, site, point, metres):
        self.ties[site] = replace(
            self.ties[site],
            positions=self.ties[site].positions + metres * (np.arange(3) == point)[:, None],
        )

    def combine(self, datum=ITRF, ties=None, **joining):
        options = CombinationOptions(T0, datum, Ties(**(ties or {})), Joining(**joining))
        return combine_techniques(self.stacks, self.ties, self.reference, options)

    def errors(self, result):
        table = result.frame.table(T0)
        errors = (
            table[POSITION + VELOCITY].to_numpy() - self.reference[POSITION + VELOCITY].to_numpy()
        )
        return errors, table.filter(regex="^sigma").to_numpy()


@pytest.mark.parametrize(
    ("method", "co_motion"), [("helmert", "exact"), ("neq", "exact"), ("helmert", "weighted")]
)
def test_the_combination_is_the_dense_adjustment(method, co_motion):
    def velocity(kind, j):
        return ("v", j) if j < SITES and co_motion == "exact" else ("v", kind, j)

    def scaled(position, row, unit=1.0):
        """What multiplies the sigmas of three points in east and north, and in up."""
        horizontal, up = (
            unit * result.factors.set_index("input").loc[row, ["horizontal", "vertical"]]
        )
        axes = local_axes(position)
        return np.kron(np.eye(3), axes.T * [horizontal, horizontal, up] @ axes)

    world, plain = World(), LeastSquares()
    world.spoil(3, 1, 0.04)
    result = world.combine(method=method, ties={"co_motion": co_motion})
    assert result.ties.query("status != 'used'")[["to_code", "status"]].to_numpy().tolist() == [
        ["S003", "rejected"]
    ]

    # Every epoch has its own seven parameters. A stack's 14 are their straight line, where its
    # datum is internal; its other components are free.
    line = np.linalg.pinv(np.column_stack([np.ones(len(EPOCHS)), (EPOCHS - T0) / YEAR]))

    def trend(kind, columns, order):
        return {(kind, k): factor * np.eye(7)[columns] for k, factor in enumerate(line[order])}

    for kind, made in world.made.items():
        for k, (solution, weight) in enumerate(zip(made.solutions, made.weights, strict=True)):
            terms = {(kind, k): similarity(made.positions)}
            for j in range(8):
                terms |= {
                    ("x", kind, j): pick(j, 24),
                    velocity(kind, j): pick(j, 24) * (solution.epoch - T0) / YEAR,
                }
            plain.observe(
                terms,
                solution.values - made.positions.ravel(),
                weight / world.stacks[kind].variance_factor,
            )
    for j, tie in enumerate(world.ties):
        terms = {("x", kind, j): pick(i, 9) for i, kind in enumerate(DATUMS)} | {
            ("tie", j): np.tile(np.eye(3), (3, 1))
        }
        for i, kind in enumerate(DATUMS):
            moved = pick(i, 9) * (tie.epoch - T0) / YEAR
            terms[velocity(kind, j)] = terms.get(velocity(kind, j), 0) + moved
        scale = scaled(tie.positions[0], "ties")
        plain.observe(
            terms | ({"bad": pick(1, 9)} if j == 3 else {}),
            tie.positions - [made.positions[j] for made in world.made.values()],
            np.linalg.inv(scale @ tie.covariance @ scale),
        )
        if co_motion == "weighted":
            terms = {velocity(kind, j): pick(i, 9) for i, kind in enumerate(DATUMS)}
            terms["site", j] = np.tile(np.eye(3), (3, 1))
            scale = scaled(tie.positions[0], "co-motion", 1e-3)
            plain.observe(terms, np.zeros(9), np.linalg.inv(scale @ scale))
    everyone = [(kind, j) for kind in DATUMS for j in range(8)]
    rotations = np.linalg.pinv(similarity(world.reference[POSITION]))[4:].reshape(3, 24, 3)
    plain.constrain({("x", *each): rotations[:, i] for i, each in enumerate(everyone)})
    rates = {}
    for i, each in enumerate(everyone):
        rates[velocity(*each)] = rates.get(velocity(*each), 0) + rotations[:, i]
    plain.constrain(rates, rotations.reshape(3, -1) @ world.reference[VELOCITY].to_numpy().ravel())
    for order in (0, 1):
        plain.constrain(trend("slr", [0, 1, 2], order))
        scales = [trend(kind, [3], order) for kind in ("slr", "vlbi")]
        for terms in scales if method == "neq" else [scales[0] | scales[1]]:
            plain.constrain(terms)
    plain.solve()

    frame, names = (
        result.frame,
        [("x", *each) for each in everyone] + [velocity(*each) for each in everyone],
    )
    design = np.vstack(
        [
            frame.design(np.arange(24), T0).toarray(),
            np.eye(len(frame.vectors))[frame.segments["velocity"]],
        ]
    )
    ours = design @ frame.vectors - np.vstack([world.reference[POSITION], np.zeros((24, 3))])
    np.testing.assert_allclose(ours, [plain[name] for name in names], rtol=0, atol=1e-7)
    axes = np.kron(design, np.eye(3))
    assert_same_matrix(axes @ frame.covariance @ axes.T, plain.covariance(names), 1e-5)
    for order, name in enumerate(("scale", "scale_rate")):
        row = plain.matrix(trend("vlbi", [3], order))[0]
        assert result.transformations[name][2] == pytest.approx(row @ plain.values, abs=1e-7)
        assert result.transformations[f"sigma_{name}"][2] == pytest.approx(
            np.sqrt(abs(row @ plain.cofactor @ row)), abs=1e-7
        )
        row = plain.matrix(trend("slr", [3], order))[0] - row
        pair = result.pairs.set_index(["first", "second"]).loc["slr", "vlbi"]
        expected = [row @ plain.values, np.sqrt(abs(row @ plain.cofactor @ row))]
        # Added equations have one scale, so their difference is no result.
        expected = [np.nan, np.nan] if method == "neq" else expected
        np.testing.assert_allclose([pair[name], pair[f"sigma_{name}"]], expected, rtol=0, atol=1e-7)
    assert pair[["tie_vectors", "doubted"]].tolist() == [6, 1]


def test_the_parameters_carry_the_frame_onto_a_stack_that_was_moved():
    world = World()
    before, moved = world.combine(), np.array([5, -3, 2, 4, 1, -2, 3]) * 1e-3
    frame = world.stacks["gnss"].frame
    frame.vectors[:8] += (similarity(frame.vectors[:8]) @ moved).reshape(-1, 3)
    after = world.combine()
    np.testing.assert_allclose(after.frame.vectors, before.frame.vectors, rtol=0, atol=1e-7)
    change = (
        after.transformations.set_index("technique") - before.transformations.set_index("technique")
    ).loc["gnss"]
    np.testing.assert_allclose(change[list(helmert.NAMES)], moved, rtol=0, atol=1e-7)


def test_a_small_miss_is_downweighted_and_a_drifting_point_keeps_its_velocity():
    world = World(drift=0.01)
    world.spoil(4, 2, 0.009)
    result = world.combine()
    assert result.ties.query("status != 'used'")[["to_code", "status"]].to_numpy().tolist() == [
        ["V004", "downweighted"]
    ]
    assert any(
        "velocity of slr station S002" in note and "on its own" in note for note in result.notes
    )
    assert np.abs(world.errors(result)[0][:, 3:]).max() < 3e-3
    found = result.co_motions.query("code == 'S002'").filter(like="error").to_numpy()[0]
    drift = local_axes(world.made["slr"].positions[2]) @ np.full(3, 10.0)
    np.testing.assert_allclose(found, drift, atol=5)


def test_a_sound_link_is_not_blamed_for_the_echo_of_a_bad_one():
    result = World(drift=0.01).combine()
    assert result.co_motions.query("status != 'used'")["code"].tolist() == ["S002"]
    assert (result.ties["status"] == "used").all()


def test_two_blunders_among_five_ties_do_not_hide_behind_their_factor():
    world = replace_ties(World(), 5)
    del world.stacks["vlbi"]
    world.spoil(1, 1, np.array([0.03, -0.02, 0.02]))
    world.spoil(3, 1, np.array([-0.01, 0.03, 0.03]))
    result = world.combine(ITRF | {"scale": ["slr"]})
    assert result.ties.query("status == 'rejected'")["to_code"].tolist() == ["S001", "S003"]
    assert result.factors.set_index("input")["sigma_factor"]["ties"] < 2


def distinct(frame, table, column):
    """How many different vectors a column points at, to a nanometre."""
    vectors = frame.vectors[getattr(frame, table)[column]]
    return len(np.unique(np.linalg.norm(vectors[:, None] - vectors, axis=2) < 1e-9, axis=0))


def test_velocity_equality_can_be_lifted():
    world = World()
    counts = [
        distinct(world.combine(ties={"co_motion": "exact", **ties}).frame, "segments", "velocity")
        for ties in ({}, {"free_sites": ["10001"]})
    ]
    assert counts == [12, 14]
    with pytest.raises(DatumError, match="rate"):
        replace_ties(world, 3).combine(ties={"equal_velocities": False})


def replace_ties(world, count):
    world.ties = world.ties[:count]
    return world


def test_two_ties_leave_a_rotation_open_unless_the_pole_is_common():
    world = replace_ties(World(pole=True, twist=0.02, shake=0.0), 2)
    with pytest.raises(
        DatumError, match=r"tied at 2 site\(s\), lacks 1 rotation\n(.|\n)*10001 G000 to S000: east"
    ):
        world.combine(pole=False)
    result = world.combine()
    rotations = result.transformations.set_index("technique")
    assert rotations["rx"]["slr"] - rotations["rx"]["gnss"] == pytest.approx(0.02, abs=2e-3)
    errors, sigmas = world.errors(result)
    assert np.abs(errors / sigmas).max() < 4
    poles = result.eop.query("type == 'YPO'")
    assert np.abs(poles["value"] - (poles["epoch"] - T0)).max() < 0.3 < 0.02 * MAS


def test_a_technique_s_factor_weighs_its_pole_too():
    world = World(pole=True, shake=0.0)
    options = CombinationOptions(T0, ITRF, sigma_factors={"slr": 2.0, "vlbi": 30.0})
    eop = combine_techniques(world.stacks, world.ties, world.reference, options).eop
    weights = [
        (factor * world.stacks[name].per_epoch.table["sigma"]) ** -2
        for name, factor in zip(DATUMS, (1, 2, 30), strict=True)
    ]
    np.testing.assert_allclose(eop["sigma"], sum(weights) ** -0.5)


def test_the_check_without_ties_takes_out_what_the_pole_shows():
    world = World(pole=True, twist=0.03)
    world.spoil(3, 1, 0.03)
    table = check_ties(world.stacks, world.ties, Ties(), T0).set_index("to_code")
    raw, joined = (
        np.linalg.norm(table[[prefix + name for name in ("east", "north", "up")]], axis=1)
        for prefix in ("", "pole_")
    )
    good = table.index != "S003"
    assert raw[good].max() > 0.02
    assert joined[good].max() < 0.009
    assert joined[~good] > 0.04


@pytest.mark.parametrize("estimator", ["dof", "helmert"])
def test_the_ties_variance_factor_is_found(estimator):
    world = World()
    world.ties = [replace(world.survey(site % SITES, T0), name=str(site)) for site in range(18)]
    world.ties = [replace(tie, covariance=tie.covariance / 9) for tie in world.ties]
    result = world.combine(weights=estimator)
    factors = result.factors.set_index("input")
    assert factors["sigma_factor"]["ties"] == pytest.approx(3, rel=0.15)
    assert factors["converged"].all()
    assert (result.ties["status"] == "used").all()
    assert factors["redundancy"].sum() == pytest.approx(result.redundancy, rel=1e-4)


def test_periodic_terms_become_equal_within_a_site():
    world = World(models={"periods_days": [YEAR]}, shake=0.0)
    frame = world.combine(ties={"co_motion": "exact"}).frame
    assert distinct(frame, "periodic", "cosine") == 12
    rows = 3 * frame.periodic["cosine"].to_numpy()[:, None] + np.arange(6)
    normalised = frame.vectors.ravel()[rows] / np.sqrt(frame.covariance.diagonal()[rows])
    assert np.abs(normalised).max() < 4


@pytest.mark.parametrize(("periods", "co_motion"), [([], "weighted"), ([YEAR / 2], "exact")])
def test_a_technique_may_lack_a_period_that_the_others_share(periods, co_motion):
    world = World(models={"periods_days": [YEAR]}, shake=0.0)
    world.stacks["vlbi"] = world.made["vlbi"].stack(
        DATUMS["vlbi"], models={"periods_days": periods}
    )
    result = world.combine(ties={"co_motion": co_motion})
    annual = result.frame.periodic.query("period_days == @YEAR")
    assert annual.groupby("technique").size().to_dict() == {"gnss": 8, "slr": 8}
    assert len(result.frame.periodic) == 16 + 8 * len(periods)
    assert set(result.co_motions.query("motion != 'velocity'")["technique"]) == {"gnss", "slr"}
    assert np.abs(np.divide(*world.errors(result))).max() < 4


def test_errors_match_the_sigmas_over_many_draws():
    worlds = [World(seed, pole=True, shake=0.0) for seed in range(6)]
    normalised = [np.divide(*world.errors(world.combine())) for world in worlds]
    assert 0.8 < np.sqrt(np.mean(np.square(normalised))) < 1.25


def test_a_survey_in_a_turned_frame_is_taken_with_rotations():
    world = World()
    tie = world.ties[0]
    arms = tie.positions - tie.positions.mean(axis=0)
    world.ties[0] = replace(tie, positions=tie.positions + np.cross([3e-4, -3e-4, 0], arms))
    assert (world.combine().ties["status"] != "used").any()
    assert (world.combine(ties={"rotations": True}).ties["status"] == "used").all()


def test_a_tie_that_nothing_else_bears_on_is_marked_unchecked():
    world = World()
    frame = world.stacks["vlbi"].frame
    frame.covariance[[15, 16, 17], [15, 16, 17]] += 0.03**2
    world.spoil(5, 2, 0.02)
    ties = world.combine().ties.set_index("to_code")
    assert (ties["status"] == "used").all()
    assert ties.index[ties["flags"].str.contains("unchecked")].tolist() == ["V005"]
    assert ties["detectable"]["V005"] == pytest.approx(5.4 * 0.03, rel=0.05)


def test_seasonal_terms_go_from_the_centre_of_mass_to_that_of_figure():
    world, motion = World(models={"periods_days": [YEAR]}, shake=0.0), np.array([2, -3, 5]) * 1e-3
    frame = world.stacks["slr"].frame
    before = world.combine().geocentre
    frame.vectors[frame.periodic["cosine"]] -= motion
    mass = world.combine()
    np.testing.assert_allclose(mass.geocentre["cos"] - before["cos"], motion, rtol=0, atol=1e-6)
    assert (np.abs(before[["cos", "sin"]]) < 4 * before[["sigma_cos", "sigma_sin"]].to_numpy()).all(
        axis=None
    )

    options = CombinationOptions(T0, ITRF, centre_of_figure=True)
    figure = combine_techniques(world.stacks, world.ties, world.reference, options)
    cosines = mass.frame.periodic["cosine"]
    moved = figure.frame.vectors[cosines] - mass.frame.vectors[cosines]
    np.testing.assert_allclose(moved, np.tile(mass.geocentre["cos"], (24, 1)), rtol=0, atol=1e-9)
    net = np.zeros((3, figure.frame.vectors.size))
    net[:, (3 * cosines.to_numpy()[:, None] + np.arange(3)).ravel()] = np.linalg.pinv(
        similarity(world.reference[POSITION])
    )[:3]
    assert np.abs(net @ figure.frame.covariance).max() < 1e-6 * figure.frame.covariance.max()


def test_the_weights_settle_where_the_ties_are_far_better_than_the_stacks():
    world = World()
    for name, stack in world.stacks.items():
        world.stacks[name] = replace(
            stack, frame=replace(stack.frame, covariance=100 * stack.frame.covariance)
        )
    for size in (10, 30, 100):
        ties, world.ties = (
            world.ties,
            [replace(it, covariance=size * it.covariance) for it in world.ties],
        )
        factors, world.ties = world.combine().factors, ties
        assert factors["converged"].all() and factors["iterations"].max() < 15


def test_what_was_imposed_or_not_done_is_not_shown_as_a_result():
    world = World()
    pairs = world.combine(method="neq").pairs.set_index(["first", "second"])["scale"]
    assert np.isnan(pairs["slr", "vlbi"]) and np.isfinite(pairs["gnss", "slr"])
    options = CombinationOptions(T0, ITRF, centre_of_figure=True)
    notes = combine_techniques(world.stacks, world.ties, world.reference, options).notes
    assert any("none is moved" in note for note in notes)
