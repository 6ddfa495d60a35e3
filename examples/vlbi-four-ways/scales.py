"""Simulate VLBI sessions of poor geometry, stack them in four ways, and print the scales."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE, RADIUS = Path(__file__).parent, 6378137.0
TRF = [sys.executable, "-m", "trfcore"]
#: Four to six of sixteen antennas take part in a session.
SESSIONS = (
    "--techniques vlbi --other-stations 16 --presence 0.25 --centres 1 --epochs 156 --interval-days 7 "
    "--start-year 2004 --jump-share 0 --earthquakes 0 --blunder-rate 0 --no-annual"
)


def scale(frame: pd.DataFrame, truth: pd.DataFrame, columns: list[str]) -> float:
    """The scale (ppb, or ppb/yr) of a seven-parameter fit of the frame to the truth."""
    positions = truth[["x_m", "y_m", "z_m"]].to_numpy() / RADIUS
    design = np.vstack(
        [np.column_stack([each, np.eye(3), np.cross(np.eye(3), each)]) for each in positions]
    )
    differences = (frame.loc[truth.index, columns] - truth[columns]).to_numpy().ravel()
    return np.linalg.lstsq(design, differences)[0][0] / RADIUS * 1e9


if __name__ == "__main__":
    subprocess.run(
        [*TRF, "simulate", HERE / "data", *SESSIONS.split()], check=True, stdout=subprocess.DEVNULL
    )
    true = pd.read_csv(HERE / "data/truth/frame.csv", index_col="code")
    print("stack              scale (ppb)  rate (ppb/yr)")
    for config in sorted(HERE.glob("*.yaml")):
        results = HERE / "results" / config.stem
        subprocess.run(
            [*TRF, "run", config, "stacks", "--results", results],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        stack = pd.read_csv(results / "vlbi/frame.csv", index_col="code")
        offset, rate = (
            scale(stack, true, [form.format(axis) for axis in "xyz"])
            for form in ("{}_m", "v{}_m_yr")
        )
        print(f"{config.stem:17}{offset:13.3f}{rate:15.3f}")
    sessions = pd.read_csv(results / "vlbi/helmert.csv")
    print(
        f"median correlation of scale with the translations: "
        f"{sessions['scale_translation_correlation'].median():.2f}"
    )
