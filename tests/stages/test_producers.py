"""One simulated solution, written in each producer's manner, ingests to one normal equation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import assert_same_matrix, blind, network, random_covariance, similarity

from trfcore.errors import InputError
from trfcore.formats.sinex.document import SITE_COLUMNS, SPAN_COLUMNS, Header, Matrix, Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.writer import write_sinex
from trfcore.notes import Flag, flag_of
from trfcore.stages.ingestion.conventions import Conventions
from trfcore.stages.ingestion.ingest import ingest

NOON = 59000.5
#: Unit, a priori value and sigma.
EOP = {
    "XPO": ("mas", 120.0, 0.05),
    "YPO": ("mas", 380.0, 0.05),
    "XPOR": ("ma/d", 1.0, 0.1),
    "YPOR": ("ma/d", -1.0, 0.1),
    "LOD": ("ms", 0.5, 0.01),
    "UT": ("ms", -250.0, 0.01),
}
DAILY = [(name, NOON) for name in ("XPO", "YPO", "XPOR", "YPOR", "LOD")]


class Truth:
    """A free N and u at the scale of an inverse covariance, and a variance factor far from one."""

    def __init__(self, seed, eop=DAILY, unseen=(4, 5, 6), bend=0.0):
        self.random = random = np.random.default_rng(seed)
        positions, names = network(random, random.integers(6, 12)), [name for name, _ in eop]
        self.size, self.f = positions.size, random.uniform(2.2, 6) ** (-1) ** seed
        rows = [
            (f"STA{x}", f"S{i:03d}", "A", "m", NOON) for i in range(len(positions)) for x in "XYZ"
        ]
        rows += [(name, "----", "--", EOP[name][0], epoch) for name, epoch in eop]
        parameters = pd.DataFrame(rows, columns=["type", "code", "point", "unit", "epoch"])
        self.sigmas = np.r_[np.full(self.size, 3e-3), [EOP[name][2] for name in names]]
        self.apriori = np.r_[positions.ravel(), [EOP[name][1] for name in names]]
        self.defects = similarity(positions, names)[:, list(unseen)]
        bent = self.defects * (1 + bend * random.normal(size=self.defects.shape))
        self.normal = blind(np.linalg.inv(random_covariance(random, self.sigmas)), bent)
        self.vector = self.normal @ (5 * self.sigmas * random.normal(size=len(rows)))
        on_stations = self.defects * (np.arange(len(rows)) < self.size)[:, None]
        self.minimum, self.tight = 1e7 * on_stations @ on_stations.T, np.diag(30 / self.sigmas**2)
        self.loose = np.diag((300 * self.sigmas) ** -2.0)
        self.empty = Sinex(
            Header(),
            pd.DataFrame(columns=SITE_COLUMNS),
            pd.DataFrame(columns=SPAN_COLUMNS),
            parameters.assign(soln=1, constraint="2", line=0),
            apriori=self.apriori,
            apriori_sigma=0 * self.apriori,
            statistics={"VARIANCE FACTOR": self.f},
        )

    def solved(self, constraints, matrix=True, **changes):
        covariance = np.linalg.inv(self.normal + constraints)
        return replace(
            self.empty,
            estimate=self.apriori + covariance @ self.vector,
            sigma=np.sqrt(covariance.diagonal()),
            **{"estimate_matrix": Matrix("COVA", covariance) if matrix else None} | changes,
        )

    def free(self, factor, estimates=True, **changes):
        sinex = self.solved(self.minimum, matrix=False) if estimates else self.empty
        normals = {"normal_matrix": Matrix("INFO", factor * self.normal)}
        return replace(sinex, **normals | {"normal_vector": factor * self.vector} | changes)

    def check(self, solution, relative=1e-4):
        assert_same_matrix(solution.weight, self.normal, relative)
        assert_same_matrix(
            solution.weight @ (solution.values - self.apriori), self.vector, relative
        )


def bernese_normals(t):
    unit, sinex = 1e-6 * t.f, t.free(1e-6 * t.f)
    step = sinex.estimate - t.apriori
    squares = unit * (5000 + step @ (2 * t.vector - t.normal @ step))
    statistics = {"NUMBER OF DEGREES OF FREEDOM": 5000, "WEIGHTED SQUARE SUM OF O-C": squares}
    return replace(sinex, statistics=statistics | {"PHASE MEASUREMENTS SIGMA": 1e-3})


def with_loading(t):
    effect = t.f * t.normal @ (t.sigmas * t.random.normal(size=len(t.sigmas)))
    rows = tuple(f" {i + 1:5d} {value:21.14e}" for i, value in enumerate(effect))
    block = {"SOLUTION/NORMAL_CALIBRATION LOADING_EFFECT": rows}
    return t.free(t.f, normal_vector=t.f * t.vector + effect, other_blocks=block)


def in_other_units(t, sinex, **factors):
    k = sinex.parameters["type"].map(factors).fillna(1).to_numpy(float)
    changes = {
        name: k * getattr(sinex, name) for name in ("estimate", "sigma", "apriori", "apriori_sigma")
    }
    if sinex.estimate_matrix:
        changes["estimate_matrix"] = Matrix("COVA", sinex.estimate_matrix.values * np.outer(k, k))
    else:
        changes["normal_matrix"] = Matrix("INFO", sinex.normal_matrix.values / np.outer(k, k))
        changes["normal_vector"] = sinex.normal_vector / k
    return replace(sinex, **changes)


def sigmas_of(constraints):
    return constraints.diagonal() ** -0.5


def fit(factor):
    return {"NUMBER OF DEGREES OF FREEDOM": 900, "SQUARE SUM OF RESIDUALS (VTPV)": 900 * factor}


MANNERS = {
    "Bernese covariances": lambda t: t.solved(
        t.tight, apriori_matrix=Matrix("COVA", np.linalg.inv(t.tight))
    ),
    "Bernese a priori sigmas": lambda t: t.solved(
        np.diag((t.sigmas / 5) ** -2.0) / t.f, apriori_sigma=t.sigmas / 5
    ),
    "Bernese normals": bernese_normals,
    "Bernese normals, unsolved": lambda t: t.free(
        1e-6, False, statistics={"PHASE MEASUREMENTS SIGMA": 1e-3}
    ),
    "Calc/Solve by its sigmas": lambda t: t.free(1),
    "Calc/Solve by its name": lambda t: t.free(1, False, reference={"SOFTWARE": "Calc/Solve"}),
    "VieVS": lambda t: t.free(t.f),
    "VieVS with loading": with_loading,
    "GASV by its sigmas": lambda t: t.free(t.f**2),
    "GASV by its statistics": lambda t: t.free(
        t.f**2, False, statistics={"VARIANCE FACTOR": t.f} | fit(t.f**2)
    ),
    "GASV by its name": lambda t: t.free(t.f**2, False, reference={"SOFTWARE": "GASV"}),
    "GROOPS": lambda t: t.free(1, statistics=fit(t.f), apriori_matrix=Matrix("INFO", t.minimum)),
    "GAMIT/GLOBK": lambda t: t.solved(
        t.loose, apriori_matrix=Matrix("COVA", np.linalg.inv(t.loose))
    ),
    "pytrf": lambda t: t.solved(t.minimum, apriori_matrix=Matrix("INFO", t.minimum)),
    "INFO as SINEX prescribes": lambda t: t.solved(
        t.tight,
        estimate_matrix=Matrix("INFO", t.f * (t.normal + t.tight)),
        apriori_matrix=Matrix("INFO", t.f * t.tight),
    ),
    "INFO as an inverse covariance": lambda t: t.solved(
        t.tight,
        estimate_matrix=Matrix("INFO", t.normal + t.tight),
        apriori_matrix=Matrix("INFO", t.tight),
    ),
    "cofactors as COVA": lambda t: t.solved(
        t.tight,
        estimate_matrix=Matrix("COVA", np.linalg.inv(t.f * (t.normal + t.tight))),
        apriori_matrix=Matrix("COVA", np.linalg.inv(t.f * t.tight)),
    ),
    "unreported minimum constraints": lambda t: t.solved(t.minimum),
    "pole and rates in uas": lambda t: in_other_units(
        t, t.free(t.f), XPO=1e3, YPO=1e3, XPOR=1e3, YPOR=1e3
    ),
    "pole in arcseconds": lambda t: in_other_units(t, t.free(t.f), XPO=1e-3, YPO=1e-3),
    "pole alone in uas": lambda t: in_other_units(
        t, t.solved(t.loose, apriori_sigma=sigmas_of(t.loose)), XPO=1e3, YPO=1e3
    ),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("manner", MANNERS)
def test_each_manner_gives_the_same_equation(tmp_path, manner, seed):
    truth = Truth(seed)
    write_sinex(tmp_path / "a.snx", MANNERS[manner](truth))
    solution, notes = ingest(read_sinex(tmp_path / "a.snx"), "gnss")
    truth.check(solution)
    assert not [note for note in notes if flag_of(note) or "nothing in" in note or "passed" in note]


def test_what_the_file_does_not_settle_names_the_key_that_does():
    t = Truth(0)
    sinex = t.free(1, False)
    assert "variance_factor" in ingest(sinex, "gnss")[1][0]
    t.check(ingest(sinex, "gnss", conventions=Conventions(variance_factor="included"))[0])

    scale = similarity(t.apriori[: t.size].reshape(-1, 3), [name for name, _ in DAILY])[:, 3:4]
    held = 1e3 * scale @ scale.T
    sinex = t.solved(t.minimum + held, apriori_matrix=Matrix("INFO", held))
    assert "apriori_variance_factor" in ingest(sinex, "gnss")[1][0]
    t.check(ingest(sinex, "gnss", conventions=Conventions(apriori_variance_factor="included"))[0])

    sinex = in_other_units(t, t.free(t.f), LOD=1e4)
    solution, notes = ingest(sinex, "gnss")
    assert "LOD" not in solution.further.type and "unit_factors" in notes[0]
    assert flag_of(notes[0]) == Flag.IMPLAUSIBLE
    t.check(ingest(sinex, "gnss", conventions=Conventions(unit_factors={"LOD": 1e-4}))[0])


def test_applied_loading_can_be_kept_and_a_damaged_row_is_refused():
    t = Truth(1)
    sinex = with_loading(t)
    solution, _ = ingest(sinex, "gnss", conventions=Conventions(applied_loading="keep"))
    assert_same_matrix(
        solution.weight @ (solution.values - t.apriori), sinex.normal_vector / t.f, 1e-5
    )
    with pytest.raises(InputError, match=r"'999 1\.0' of SOLUTION/NORMAL_CALIBRATION"):
        ingest(
            replace(sinex, other_blocks=dict.fromkeys(sinex.other_blocks, (" 999 1.0",))), "gnss"
        )


@pytest.mark.parametrize("misprint", [60.0, 1.5e5])
def test_a_priori_values_that_were_not_applied_pull_nothing(misprint):
    t = Truth(2)
    wrong = t.apriori + misprint * ((t.apriori < 0) & (np.arange(len(t.apriori)) < t.size))
    solution, notes = ingest(
        t.solved(t.loose, apriori=wrong, apriori_sigma=sigmas_of(t.loose)), "gnss"
    )
    t.check(solution, 1e-3)
    assert "a priori values" in notes[-1] and not flag_of(notes[-1])
    _, notes = ingest(t.solved(t.tight, apriori=wrong, apriori_sigma=sigmas_of(t.tight)), "gnss")
    assert Flag.CONSTRAINTS_LEFT in map(flag_of, notes)


def test_a_poor_a_priori_position_that_was_applied_is_used():
    t = Truth(2)
    t.vector = t.vector + t.normal[:, 4] * 60
    solution, notes = ingest(t.solved(t.loose, apriori_sigma=sigmas_of(t.loose)), "gnss")
    t.check(solution, 1e-6)
    assert not any("a priori values" in note for note in notes)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.free(1e-6 * t.f, False), "sigmas are over"),
        (lambda t: t.free(1e8 * t.f, False), "sigmas are under"),
        (lambda t: t.free(t.f, normal_vector=1e4 * t.vector), "most stations lie over"),
        (lambda t: t.free(t.f, normal_vector=t.f * 3e3 * t.normal[:, t.size]), "XPO: the values"),
    ],
)
def test_an_implausible_result_is_flagged(spoil, words):
    notes = ingest(spoil(Truth(0)), "gnss")[1]
    assert any(words in note and flag_of(note) == Flag.IMPLAUSIBLE for note in notes), notes


def test_a_pole_that_the_network_hardly_sees_is_no_fault_of_units():
    t = Truth(0)
    # The two coordinates are well known each if the other is, and hardly at all together.
    weak = np.zeros(len(t.vector))
    weak[t.size : t.size + 2] = 1
    seen = t.normal @ weak
    t.normal = t.normal - (1 - 1e-10) * np.outer(seen, seen) / (weak @ seen)
    t.vector = t.normal @ (3000 * weak)
    solution, notes = ingest(t.free(t.f, False), "gnss")
    assert solution.further_values[0] > 2000
    assert not any(flag_of(note) == Flag.IMPLAUSIBLE for note in notes), notes


@pytest.mark.parametrize("seed", range(4))
def test_defects_that_are_not_quite_the_first_order_ones_cost_no_information(seed):
    t = Truth(seed, [*DAILY, ("UT", NOON)], (0, 1, 2, 4, 5, 6), bend=2e-6)
    solution, _ = ingest(t.free(t.f), "vlbi")
    t.check(solution)
    assert np.abs(solution.weight @ t.defects).max() < 1e-9 * np.abs(t.normal).max()


@pytest.mark.parametrize("kind", ["vlbi", "gnss"])
@pytest.mark.parametrize(("first", "days"), [(59000, 1), (59000, 3), (57753, 1), (57752, 3)])
@pytest.mark.parametrize("tai", [False, True])
def test_nodes_at_midnight_become_noon_values_and_rates(kind, first, days, tai):
    """UTC leapt at MJD 57754. The equation holds a known series, which has to come back."""
    nodes = first + np.arange(days + 1.0)
    eop = [(name, epoch) for name in ("XPO", "YPO", "UT") for epoch in nodes]
    t = Truth(days, eop, (0, 1, 2, 4, 5, 6) if kind == "vlbi" else (4, 5, 6))
    series = np.array([[120.0], [380.0], [-400.0]]) + t.random.normal(size=(3, days + 1))
    leaps = 1e3 * (nodes >= 57754) * (first < 57754)
    written = series.copy()
    written[2] += -1e3 * (36 if first < 57754 else 37) if tai else leaps
    steps = 0.05 * t.random.normal(size=series.shape)
    steps[2, 0] = 0
    t.apriori[t.size :] = (written - steps).ravel()
    t.vector = t.normal[:, t.size :] @ steps.ravel()
    sinex = t.free(t.f, False)
    sinex.parameters["epoch"] = np.r_[np.full(t.size, first + 0.5), np.tile(nodes, 3)]
    solution, _ = ingest(sinex, kind)

    found = dict(
        zip(
            zip(solution.further.type, solution.further.epoch, strict=True),
            solution.further_values,
            strict=True,
        )
    )
    noons, slopes, expected = (series[:, 1:] + series[:, :-1]) / 2, np.diff(series), {}
    for day, noon in enumerate(nodes[:-1] + 0.5):
        expected |= {("XPO", noon): noons[0, day], ("YPO", noon): noons[1, day]}
        if day == days // 2:
            expected |= {("XPOR", noon): slopes[0, day], ("YPOR", noon): slopes[1, day]}
        if kind == "vlbi":
            expected["UT", noon] = noons[2, day] + leaps[day]
        if kind == "gnss" or day == days // 2:
            expected["LOD", noon] = -slopes[2, day]
    assert found == pytest.approx(expected, abs=1e-6)
