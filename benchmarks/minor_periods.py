"""What subtracting the minor periods costs: a GNSS campaign, run both ways and set beside its truth.

python benchmarks/minor_periods.py CONFIG TRUTH_FRAME_CSV
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import POSITION, VELOCITY
from common import TRF, measure

from trfcore.geodesy import helmert

KEY = ["technique", "code", "soln"]


def errors(frame: pd.DataFrame, other: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Differences (n, 3) in mm or mm/yr, less a similarity transformation."""
    both = frame.merge(other, on=KEY, suffixes=("", "_other"))
    apart = both[columns].to_numpy() - both[[f"{name}_other" for name in columns]].to_numpy()
    design = helmert.design(both[POSITION].to_numpy())
    return 1e3 * (apart - (design @ np.linalg.lstsq(design, apart.ravel())[0]).reshape(-1, 3))


def rms(values: np.ndarray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("truth", type=Path)
    parser.add_argument(
        "--work", type=Path, default=Path(tempfile.gettempdir()) / "trfcore-benchmarks"
    )
    given, frames = parser.parse_args(), {}
    truth = pd.read_csv(given.truth, dtype={"code": str})
    for choice in ("estimate", "subtract"):
        results, key = given.work / "minor_periods" / choice, "techniques.gnss.stack.minor_periods"
        cost = measure(
            *TRF, "run", given.config, "frame", "--results", results, "--config", f"{key}={choice}"
        )
        frames[choice] = frame = pd.read_csv(results / "frame.csv", dtype={"code": str})
        cache = sum(path.stat().st_size for path in results.glob("cache/**/*.h5")) / 1e6
        sigmas = 1e3 * frame.merge(truth[KEY])[[f"sigma_{name}" for name in VELOCITY]].to_numpy()
        print(
            f"{choice}: {cost}, cache {cache:.0f} MB; errors {rms(errors(frame, truth, POSITION)):.3f} mm, "
            f"{rms(errors(frame, truth, VELOCITY)):.3f} mm/yr; "
            f"velocity error over sigma {rms(errors(frame, truth, VELOCITY) / sigmas):.2f}"
        )
    apart = [
        rms(errors(frames["estimate"], frames["subtract"], columns))
        for columns in (POSITION, VELOCITY)
    ]
    print(f"they differ by {apart[0]:.3f} mm and {apart[1]:.3f} mm/yr RMS")


if __name__ == "__main__":
    main()
