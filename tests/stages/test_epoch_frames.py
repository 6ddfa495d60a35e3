"""The smoother against one batch adjustment, and the epoch frames against a known wander."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from dense import assert_same_matrix, blind, random_covariance, similarity
from made_up import NO_TERMS, T0, YEAR, MadeUp
from scipy import sparse
from scipy.linalg import block_diag

from trfcore.config import EpochFrames
from trfcore.errors import TrfError
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.stages.epoch_frames.frames import EpochFrameModel
from trfcore.stages.epoch_frames.smoother import Processes, Step, smooth

EPOCHS = T0 + 7 * np.arange(80.0)
SIGMAS, MEMORY = np.array([2e-3, 3e-3, 7e-3]), 60.0


def random_problem(count):
    """Processes and constants that come and go, singular weights, and steps at one epoch."""
    random = np.random.default_rng(1)
    epochs = np.sort(random.integers(0, 3 * count, count)).astype(float)
    first, last = np.sort(random.choice(epochs, (2, 9)), axis=0)
    first[:3], last[:3] = epochs[0], epochs[-1]
    variances, memories = random.uniform(1, 4, 9), np.tile([5.0, 40.0, np.inf], 3)
    variances[4] = 0
    steps = []
    for k, epoch in enumerate(epochs):
        design = random.normal(size=(4, 9)) * ((first <= epoch) & (epoch <= last))
        weight = blind(np.linalg.inv(random_covariance(random, np.ones(4))), np.ones((4, 1)))
        observed = partial(tuple, (random.normal(size=4), weight)) if k % 3 else None
        steps.append(Step(epoch, partial(sparse.csr_array, design), observed))
    return Processes(variances, memories, first, last), steps


def collocation(signal, weight, values):
    """The mean and covariance of a signal, all of which is observed with a singular weight."""
    gain = signal @ np.linalg.solve(np.eye(len(signal)) + weight @ signal, weight)
    return gain @ values, signal - gain @ signal


@pytest.mark.parametrize("count", [1, 16, 31])
def test_the_smoother_is_one_batch_adjustment(count):
    processes, steps = random_problem(count)

    def between(a, b):
        decay = np.exp(-abs(a.epoch - b.epoch) / processes.memory)
        return a.design().toarray() * processes.variance * decay @ b.design().toarray().T

    data = [it.observed() if it.observed else (np.zeros(4), np.zeros((4, 4))) for it in steps]
    values, covariance = collocation(
        np.block([[between(a, b) for b in steps] for a in steps]),
        block_diag(*(weight for _, weight in data)),
        np.concatenate([each for each, _ in data]),
    )
    found = list(smooth(processes, steps))
    assert [k for k, *_ in found] == list(range(0, count, 3))[::-1]
    for k, mean, block in found:
        own = slice(4 * k, 4 * k + 4)
        np.testing.assert_allclose(mean, values[own], atol=1e-10)
        np.testing.assert_allclose(block, covariance[own, own], atol=1e-10)


def test_no_solution_is_taken_in_more_than_twice_however_long_the_series():
    processes, steps = random_problem(300)
    reads = np.zeros(len(steps))

    def counted(k):
        reads[k] += 1
        return steps[k].observed()

    counting = [
        Step(s.epoch, s.design, s.observed and partial(counted, k)) for k, s in enumerate(steps)
    ]
    assert len(list(smooth(processes, counting))) == 100
    assert reads.max() == 2


def wandering(kind="gnss", count=14, epochs=EPOCHS, extra=lambda made, epoch: 0.0, size=1.0):
    """The technique, its true positions (epochs, n, 3), and its wander in east, north and up."""
    made = MadeUp(kind, count)
    root = np.linalg.cholesky(np.exp(-np.abs(epochs - epochs[:, None]) / MEMORY))
    local = size * np.tensordot(root, made.random.normal(size=(len(epochs), count, 3)), 1) * SIGMAS
    moved = np.einsum("nij,kni->knj", local_axes(made.positions), local)
    for k, epoch in enumerate(epochs):
        moved[k] += extra(made, epoch)
        made.observe(epoch, extra=moved[k], sigma=1e-3, shake=0.003 * (kind == "gnss"))
    lines = made.positions + (epochs - T0)[:, None, None] / YEAR * made.velocities
    return made, lines + moved, local


def model_of(made, options=None, origin_from=(), datum="reference reference reference", **stacking):
    stack = replace(made.stack(datum, **stacking), terms=stacking.get("terms", NO_TERMS))
    options = EpochFrames(step_days=7, **(options or {}))
    return EpochFrameModel(stack.frame, {made.kind: (stack, made.chunks)}, options, origin_from)


def quake(made, epoch):
    motion = np.zeros((made.count, 3))
    if (years := (epoch - T0 - 200) / YEAR) > 0:
        motion[2] = local_axes(made.positions[2])[0] * (0.3 + 0.04 * np.log1p(years / 0.3))
    motion[5] = 0.2 * (epoch == T0 + 70)
    return motion


QUAKE = {
    "cuts": [("G002", T0 + 200, "P")],
    "terms": pd.DataFrame(
        [("", "G002", "A", "E", "log", T0 + 200, 0.04, 0.3, "")], columns=NO_TERMS.columns
    ),
    "outliers": True,
}


@pytest.fixture(scope="module")
def eventful():
    """With an earthquake and a blunder."""
    made, truth, _ = wandering(extra=quake)
    truth[10, 5] -= 0.2
    return made, truth


def test_the_wander_and_its_size_are_found(eventful):
    made, truth = eventful
    model = model_of(made, **QUAKE)
    np.testing.assert_allclose(model.grid(), EPOCHS)
    np.testing.assert_allclose(np.sqrt(model.noise.variances.mean(axis=0)), SIGMAS, rtol=0.3)
    assert 30 <= model.noise.memory_days <= 120
    design, errors, sigmas = similarity(made.positions), [], []
    for each, true in zip(model.smoothed(EPOCHS), truth[::-1], strict=True):
        error = (each.positions - true).ravel()
        errors.append(error - design @ np.linalg.lstsq(design, error)[0])
        sigmas.append(np.sqrt(each.covariance.diagonal()))
    # The wander is 4.5 mm, and a single solution's noise 1.1 mm.
    assert np.std(errors) < 1e-3
    assert 0.75 < np.std(np.divide(errors, sigmas)) < 1.25


def test_the_positions_hold_the_terms_that_the_stack_has_subtracted():
    amplitudes = np.random.default_rng(3).normal(0, 4e-3, (14, 3))
    made, truth, _ = wandering(
        epochs=EPOCHS[:40], size=0.0, extra=lambda _, t: amplitudes * np.cos(2 * np.pi * t / 87.85)
    )
    model = model_of(made, models={"min_periodic_years": 0.5}, minor_periods=[87.85])
    errors = np.array([each.positions for each in model.smoothed(EPOCHS[:40])]) - truth[::-1]
    assert np.std(errors.reshape(40, -1) @ blind(np.eye(42), similarity(made.positions))) < 7e-4


def test_without_process_noise_it_is_the_linear_frame(eventful):
    made, _ = eventful
    model = model_of(made, {"sigma_mm": [0, 0, 0]}, **QUAKE)
    for each in model.smoothed([T0 + 3, T0 + 400]):
        linear = model.frame.table(each.epoch).iloc[each.segments]
        expected = linear[["x_m", "y_m", "z_m"]].to_numpy()
        years = max(each.epoch - T0 - 200, 0) / YEAR
        expected[2] += local_axes(made.positions[2])[0] * 0.04 * np.log1p(years / 0.3)
        np.testing.assert_allclose(each.positions, expected, rtol=0, atol=1e-7)
        sigmas = linear[["sigma_x_m", "sigma_y_m", "sigma_z_m"]].to_numpy().ravel()
        np.testing.assert_allclose(np.sqrt(each.covariance.diagonal()), sigmas)
    with pytest.raises(TrfError, match="no station's data span 2019-12-22"):
        next(model.smoothed([T0 - 10]))


def test_the_frames_are_one_adjustment_of_the_solutions_themselves():
    epochs, count = EPOCHS[::8], 6
    made, *_ = wandering(count=count, epochs=epochs)
    model = model_of(made, {"sigma_mm": list(1e3 * SIGMAS), "memory_days": MEMORY})
    frame, design = model.frame, similarity(made.positions)
    lines = [frame.table(epoch)[["x_m", "y_m", "z_m"]].to_numpy().ravel() for epoch in epochs]
    wander = block_diag(*(axes.T * SIGMAS**2 @ axes for axes in local_axes(made.positions)))
    offset = 1 / (1 + (np.ptp(epochs) + 1) / (2 * MEMORY))
    weights = [
        blind(weight, design) / given.sigma_factor**2 / model.noise.factors["gnss"]
        for weight, given in zip(made.weights, model.solutions, strict=True)
    ]
    values, covariance = collocation(
        np.kron(np.exp(-np.abs(epochs - epochs[:, None]) / MEMORY) + offset, wander),
        block_diag(*weights),
        np.concatenate([it.values - line for it, line in zip(made.solutions, lines, strict=True)]),
    )
    shape = blind(np.eye(3 * count), design)
    for k, each in enumerate(list(model.smoothed(epochs))[::-1]):
        own = slice(3 * count * k, 3 * count * (k + 1))
        departure = each.positions.ravel() - lines[k]
        np.testing.assert_allclose(shape @ departure, shape @ values[own], atol=1e-8)
        added = np.diag(model._line_variances(each.segments, each.epoch))
        assert_same_matrix(
            shape @ (each.covariance - added) @ shape, shape @ covariance[own, own] @ shape, 1e-5
        )


def test_the_origin_follows_slr_or_the_linear_frame():
    def geocentre(made, epoch):
        return np.array([0, 0, 0.008 * np.cos(2 * np.pi * (epoch - T0) / 140)])

    made, truth, _ = wandering("slr", 8, EPOCHS[:60], geocentre, size=0.2)
    errors = {}
    for origin_from in ((), ("slr",)):
        model = model_of(made, None, origin_from, "internal internal reference")
        found = np.array([each.positions for each in model.smoothed(EPOCHS[:60])])[::-1]
        errors[origin_from] = np.std((found - truth)[..., 2].mean(axis=1))
    assert errors[("slr",)] < 1e-3 and errors[()] > 5e-3


def test_loading_gives_the_process_noise_and_is_part_of_the_positions():
    made, truth, local = wandering(count=8)
    loading = pd.concat(
        pd.DataFrame(local[:, i], columns=["east", "north", "up"]).assign(code=code, epoch=EPOCHS)
        for i, code in enumerate(made.codes[:6])
    )
    model = model_of(made, {"memory_days": MEMORY}, loading=loading)
    assert model.noise_table()["source"].tolist() == ["loading"] * 6 + ["residuals"] * 2
    np.testing.assert_allclose(np.sqrt(model.noise.variances[:6].mean(axis=0)), SIGMAS, rtol=0.2)
    error = (next(model.smoothed([EPOCHS[40]])).positions - truth[40]).ravel()
    assert np.std(blind(np.eye(24), similarity(made.positions)) @ error) < 1.2e-3
    other = model_of(made, {"process_noise": "residuals"}, loading=loading)
    assert set(other.noise.sources) == {"residuals"}
