import compileall
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (its BLAS has to be loaded to be limited)
from commands import run_here
from threadpoolctl import threadpool_limits

# Small matrices gain nothing from threads, and test processes run side by side.
threadpool_limits(1)

ROOT = Path(__file__).resolve().parent.parent
# Every job is a process of its own, which would otherwise compile the package again.
compileall.compile_dir(ROOT / "trfcore", quiet=2)


@pytest.fixture(scope="session")
def shared():
    """Real files and outside campaigns, which are kept beside the repository and not in it."""
    folder = ROOT.parent / "shared"
    if not (folder / "real").is_dir():
        pytest.skip("the outside data folder ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def small_campaign(tmp_path_factory):
    """The config of a small simulated four-technique campaign. Copy it before changing it."""
    from trfcore.simulate.campaign import simulate
    from trfcore.simulate.scenario import Scenario

    scenario = Scenario(stations=16, other_stations=9, centres=2, epochs=26, seed=3)
    return simulate(scenario, tmp_path_factory.mktemp("small") / "campaign")


@pytest.fixture(scope="session")
def small_run(small_campaign):
    """The results folder of that campaign, run to the target `frame`. Leave it as it is."""
    return run_here(small_campaign, small_campaign.parent.parent / "results")
