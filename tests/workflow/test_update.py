"""Updating a frame: an earlier result as the reference."""

import shutil

import numpy as np
import pytest
from commands import run_here, table, trf_here, vary
from dense import similarity

from trfcore.campaign.plan import plan_jobs
from trfcore.campaign.workspace import Workspace
from trfcore.config.reading import read_config
from trfcore.formats.frames import read_stored_frame, read_stored_terms
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario
from trfcore.stages.datum.reference import wave_table

RECIPE = {
    "reference_frame.file": "earlier/frame.h5",
    "datum": dict.fromkeys(("origin", "scale", "orientation"), "reference"),
}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """Three years with annual geocentre motion and an earthquake; a fourth waits in `later`."""
    folder = tmp_path_factory.mktemp("update")
    sizes = {"stations": 12, "other_stations": 8, "centres": 1, "epochs": 32, "interval_days": 45}
    scenario = Scenario(
        techniques=("gnss", "slr"), bad_ties=0, geocentre_mm=4, start_year=2018, **sizes
    )
    # No velocity is borrowed, for an update would borrow it anew from the earlier frame.
    config = vary(simulate(scenario, folder), {"models.min_velocity_years": 0.5})
    for path in list(folder.glob("*/*/*21???.snx*")):
        (folder / "later" / path.parent.relative_to(folder)).mkdir(parents=True, exist_ok=True)
        path.rename(folder / "later" / path.relative_to(folder))
    shutil.copytree(run_here(config, folder / "results"), folder / "earlier")
    return folder


@pytest.fixture
def folder(earlier, tmp_path):
    return shutil.copytree(earlier, tmp_path / "copy")


def test_with_no_new_data_the_update_is_the_frame(folder):
    run_here(vary(folder / "config.yaml", RECIPE), folder / "results")
    a, b = (read_stored_frame(folder / name / "frame.h5") for name in ("earlier", "results"))
    assert len(read_stored_terms(folder / "earlier/frame.h5"))
    # The annual terms have a net translation, which a reference without them would take away.
    assert np.abs(wave_table(a).mean()).max() > 1e-3
    np.testing.assert_allclose(b.vectors, a.vectors, rtol=0, atol=1e-5)
    (datum,) = trf_here("diff", folder / "earlier", folder / "results", "--json")["datum"]
    assert max(abs(datum[f"t{axis}_mm{rate}"]) for axis in "xyz" for rate in ("", "_yr")) < 0.01


def test_a_new_year_reads_only_its_files_and_leaves_no_transformation(folder):
    shutil.copytree(folder / "later", folder, dirs_exist_ok=True)
    config, results = vary(folder / "config.yaml", RECIPE), folder / "results"
    due = Workspace(results, plan_jobs(read_config(config), results, 1)).due("frame")
    assert {job.scope[-1] for job in due if job.rule in ("ingest", "accumulate")} == {"2021"}
    run_here(config, results)

    key = ["technique", "code", "soln"]
    new = table(results / "frame.csv").query("core").set_index(key)
    old = table(folder / "earlier/frame.csv").set_index(key).loc[new.index]
    frames = [read_stored_frame(each / "frame.h5") for each in (results, folder / "earlier")]
    waves = [wave_table(it).join(it.segments[key]).set_index(key).loc[new.index] for it in frames]
    changes = (new[POSITION + VELOCITY] - old[POSITION + VELOCITY]).join(waves[0] - waves[1])
    for change in np.hsplit(changes.to_numpy(), 4):
        known = np.isfinite(change[:, 0])
        design = similarity(new[POSITION][known])
        assert np.abs(np.linalg.lstsq(design, change[known].ravel())[0]).max() < 1e-6
        assert np.abs(change[known]).max() > 1e-4

    found = trf_here("diff", folder / "earlier", results, "--json")
    assert {row["change"] for row in found["inputs"] if "21" in row["file"]} == {"only in B"}
    assert [row["term"] for row in found["periodic_datum"]] == ["cos", "sin"]
    assert found["stations"] and found["periodic"]
