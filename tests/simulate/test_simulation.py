import accuracy
import numpy as np
import pytest
from commands import run_here, table, trf
from dense import UNSEEN, similarity

from trfcore.errors import TrfError
from trfcore.formats.sinex.reader import read_sinex
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

TINY = {"stations": 10, "other_stations": 7, "centres": 1, "epochs": 3}


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_a_seed_fixes_every_byte_whatever_the_workers(tmp_path):
    trf(
        "simulate",
        tmp_path / "a",
        "--cores",
        2,
        *(f"--{name.replace('_', '-')}={n}" for name, n in TINY.items()),
    )
    simulate(Scenario(**TINY), tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    simulate(Scenario(**TINY, seed=2), tmp_path / "b")
    assert contents(tmp_path / "a") != contents(tmp_path / "b")


@pytest.mark.parametrize("kind", ["gnss", "slr", "vlbi"])
def test_normal_equations_are_dense_and_lack_just_what_the_technique_does_not_see(tmp_path, kind):
    simulate(Scenario(**TINY, techniques=[kind], constraints="free"), tmp_path)
    sinex = read_sinex(next(tmp_path.glob(f"{kind}/*/*")))
    types, normal = sinex.parameters["type"], sinex.normal_matrix.values
    coordinates = types.str.startswith("STA").to_numpy()
    defects = similarity(sinex.apriori[coordinates].reshape(-1, 3), types[~coordinates])[
        :, UNSEEN[kind]
    ]
    assert np.abs(normal @ defects).max() < 1e-7 * normal.max()
    assert np.linalg.matrix_rank(normal, rtol=1e-11) == len(normal) - defects.shape[1]
    assert np.count_nonzero(normal) > 0.9 * normal.size


def test_without_noise_the_whole_chain_returns_the_truth(tmp_path):
    quiet = {"noise": 0, "blunder_rate": 0, "bad_ties": 0, "datum_errors": 0, "annual": False}
    config = simulate(
        Scenario(stations=12, other_stations=8, centres=2, epochs=9, interval_days=180, **quiet),
        tmp_path,
    )
    errors = accuracy.frame_errors(run_here(config, tmp_path / "results"), tmp_path / "truth")
    assert (
        max(
            value
            for name, value in errors.items()
            if name.split("_")[0] in ("rms", "origin", "scale", "rotation")
        )
        < 0.01
    )


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(TrfError, match="not empty"):
        simulate(Scenario(**TINY), tmp_path)
    assert "--stations: " in trf("simulate", tmp_path / "new", "--stations", 1, succeeds=False)


def test_a_rough_campaigns_files_follow_its_truth_tables(tmp_path):
    size = {"other_stations": 14, "centres": 1, "epochs": 16, "techniques": ["vlbi"]}
    simulate(Scenario(**size, rough=True, regional_sessions=0.5), tmp_path)
    solutions, stations = (table(tmp_path / f"truth/{n}.csv") for n in ("solutions", "stations"))
    stations, files = stations.set_index("code"), sorted(tmp_path.glob("vlbi/*/*"))
    seen = [read_sinex(path).sites["code"].tolist() for path in files]
    assert {"global", "regional", "visit"} <= set(solutions["network"])
    for codes, solution in zip(seen, solutions.itertuples(), strict=True):
        own = stations.loc[codes]
        assert (
            (own["first_epoch"] <= solution.epoch) & (solution.epoch <= own["last_epoch"])
        ).all()
        assert len(codes) in {"global": range(5, 15), "visit": [3]}.get(solution.network, [4])
        assert own["visitor"].any() == (solution.network == "visit")

    simulate(Scenario(**size), tmp_path)
    assert not (tmp_path / "truth/stations.csv").exists()
    assert "rough" not in (tmp_path / "truth/scenario.json").read_text()


def test_a_solutions_factor_scales_its_errors_and_not_what_it_claims(tmp_path):
    def first_file(name, **options):
        plain = {"techniques": ["slr"], "constraints": "loose", "blunder_rate": 0}
        simulate(Scenario(**TINY, **plain, **options), tmp_path / name)
        return read_sinex(min((tmp_path / name).glob("slr/*/*")))

    exact, usual = first_file("exact", noise=0), first_file("usual")
    early = first_file("early", early_factor=3)
    assert table(tmp_path / "early/truth/solutions.csv")["sigma_factor"][0] == 3
    np.testing.assert_array_equal(early.sigma, usual.sigma)
    errors = usual.estimate - exact.estimate
    assert np.abs(errors).max() > 1e-3
    np.testing.assert_allclose(early.estimate - exact.estimate, 3 * errors, rtol=0, atol=1e-6)
