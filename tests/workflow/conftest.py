import shutil

import pytest
from commands import run_here, vary

from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A folder with a tiny simulated campaign (GNSS and SLR, 2020 and 2021) and its results."""
    folder = tmp_path_factory.mktemp("tiny")
    scenario = Scenario(
        techniques=("gnss", "slr"),
        stations=12,
        other_stations=7,
        centres=2,
        epochs=20,
        interval_days=36,
        bad_ties=0,
    )
    config = simulate(scenario, folder)
    run_here(vary(config, {"techniques.slr.centres.slb": None}), folder / "results")
    return folder


@pytest.fixture
def campaign(finished, tmp_path):
    """A copy of that folder, to be changed, under a name that a shell would stumble on."""
    return shutil.copytree(finished, tmp_path / "it's a {campaign} $HOME")
