"""The epoch frames' results."""

import numpy as np
import pandas as pd
import pytest
from commands import run_here, table, vary

from trfcore.errors import InputError
from trfcore.formats.frames import read_frame_table
from trfcore.formats.sinex.reader import read_sinex
from trfcore.normals.frame import POSITION, POSITION_SIGMA
from trfcore.report.station_series import station_series
from trfcore.results.folder import ResultsFolder


def test_the_table_the_sinex_and_the_plots_agree_and_go_with_their_section(campaign):
    config, results = campaign / "config.yaml", campaign / "results"
    section = {"step_days": 36, "origin": "slr", "sigma_mm": [3, 3, 6]}
    run_here(vary(config, {"epoch_frames": section}), results)
    frames = table(results / "epoch_frames.csv")
    assert list(frames) == ["epoch", "technique", "code", "point", *POSITION, *POSITION_SIGMA]
    dates = frames["epoch"].unique()
    assert set(np.diff(pd.to_datetime(dates))) == {pd.Timedelta(days=36)}
    assert not frames.duplicated(["epoch", "technique", "code"]).any()
    assert set(frames["code"]) == set(table(results / "frame.csv")["code"])

    folder = ResultsFolder(results)
    plots = station_series(folder.stack("gnss"), folder.table("epoch_frames")).values()
    misses = {"smoothed": [], "model": []}
    for plot in plots:
        times, *_, up = plot["points"]
        for name, found in misses.items():
            line = np.hstack(plot[name])
            found.extend(up - np.interp(times, line[0], line[3]))
    assert np.std(misses["smoothed"]) < 0.7 * np.std(misses["model"])

    run_here(vary(config, {"epoch_frames.sinex_epochs": [dates[9], 2021.25]}), results)
    pd.testing.assert_frame_equal(table(results / "epoch_frames.csv"), frames, rtol=0, atol=1.1e-6)
    index = table(results / "epoch_frames/index.csv").set_index("epoch")["file"]
    path = results / "epoch_frames" / index[dates[9]]
    both = read_frame_table(path).merge(frames[frames["epoch"] == dates[9]], on="code")
    assert len(index) == 2 and len(both) == np.sum(frames["epoch"] == dates[9])
    for name in POSITION + POSITION_SIGMA:
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=0, atol=1e-6)
    assert np.linalg.eigvalsh(read_sinex(path).estimate_matrix.values)[0] > 0

    run_here(vary(config, {"epoch_frames": None}), results)
    assert not list(results.glob("epoch_frames.csv")) + list(results.glob("epoch_frames/*"))


def test_the_origin_cannot_follow_an_slr_that_is_not_there(campaign):
    changes = {"techniques.slr": None, "ties": None, "datum": None}
    config = vary(
        campaign / "config.yaml", changes | {"epoch_frames": {"step_days": 7, "origin": "SLR"}}
    )
    with pytest.raises(InputError, match="there is no SLR series"):
        run_here(config, campaign / "results")
