"""A finished run against a simulated campaign's truth, or against an ITRF table.

    python benchmarks/accuracy.py RESULTS TRUTH_FOLDER
    python benchmarks/accuracy.py RESULTS ITRF2014_GNSS.SSC.txt

It reads the CSV results only and imports nothing from trfcore, so that it is an outside check.
"""

import json
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

RADIUS = 6378137.0
POSITION, VELOCITY = ["x_m", "y_m", "z_m"], ["vx_m_yr", "vy_m_yr", "vz_m_yr"]
KEY = ["technique", "code", "point", "soln"]


def read(path: Path) -> pd.DataFrame:
    """A result or truth table, its names kept as text."""
    names = ("code", "site", "from_code", "to_code")
    return pd.read_csv(path, dtype=dict.fromkeys(names, str))


def _fit(positions: np.ndarray, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seven parameters in metres at the surface, and the residuals."""
    design = np.vstack(
        [
            [[1, 0, 0, x, 0, z, -y], [0, 1, 0, y, -z, 0, x], [0, 0, 1, z, y, -x, 0]]
            for x, y, z in positions / RADIUS
        ]
    )
    parameters = np.linalg.lstsq(design, differences.ravel())[0]
    return parameters, differences.ravel() - design @ parameters


def frame_errors(results: Path, truth: Path) -> dict[str, float]:
    """RMS per coordinate after a 7-parameter fit, and the size of that fit, in mm and mm/yr."""
    true = read(truth / "frame.csv")
    both = read(results / "frame.csv").merge(true, on=KEY, suffixes=("", "_true"))
    figures = {"segments": len(both), "segments_missing": len(true) - len(both)}
    for unit, columns in (("mm", POSITION), ("mm_yr", VELOCITY)):
        errors = both[columns].to_numpy() - both[[f"{c}_true" for c in columns]].to_numpy()
        parameters, residuals = _fit(both[POSITION].to_numpy(), 1e3 * errors)
        figures[f"rms_{unit}"] = np.sqrt(np.mean(residuals**2))
        figures[f"origin_{unit}"] = np.linalg.norm(parameters[:3])
        figures[f"scale_{unit}"] = abs(parameters[3])
        figures[f"rotation_{unit}"] = np.linalg.norm(parameters[4:])
        sigmas = both[[f"sigma_{c}" for c in columns]].to_numpy()
        figures[f"error_over_sigma_{unit}"] = np.sqrt(np.mean((errors / sigmas) ** 2))
    return figures


def editing(results: Path, truth: Path) -> dict[str, float]:
    """How well blunders, weights and bad ties were found."""
    summary = json.loads((results / "summary.json").read_text())["techniques"]

    def gather(name: str) -> pd.DataFrame:
        return pd.concat(read(results / each / name).assign(technique=each) for each in summary)

    def events(table: pd.DataFrame) -> set[tuple]:
        return set(zip(table["technique"], table["epoch"].str[:10], table["code"], strict=True))

    rejected = gather("outliers.csv")
    found = events(rejected[~rejected["reason"].str.contains("straddles")])
    planted = events(read(truth / "outliers.csv"))
    total = sum(each["station_epochs"] for each in summary.values())
    factors = gather("weights.csv").groupby(["technique", "centre"])["sigma_factor"].median()
    true = read(truth / "weights.csv").set_index(["technique", "centre"])["sigma_factor"]
    weighed = true.groupby("technique").transform("size") >= 3
    ties, bad = read(results / "ties.csv"), set(read(truth / "bad_ties.csv")["code"])
    wrong, used = ties["from_code"].isin(bad) | ties["to_code"].isin(bad), ties["status"] == "used"
    return {
        "blunders": len(planted),
        "blunders_found": len(planted & found),
        "good_rejected_percent": 100 * len(found - planted) / total,
        "worst_sigma_factor_percent": 100 * (factors / true[weighed] - 1).abs().max(),
        "bad_ties_used": int((wrong & used).sum()),
        "good_ties_doubted": int((~wrong & ~used).sum()),
    }


def detection(found: Path, listed: Path) -> dict[str, int]:
    """How many GNSS breaks of a list were found within 60 days, and how many others."""

    def breaks(path: Path) -> list[tuple[str, pd.Timestamp]]:
        rows = [line.split() for line in path.read_text().splitlines() if line.startswith(" ")]
        ends = {
            (row[0], row[5][:6])
            for row in rows
            if row[3] == row[6] == "P" and row[5][:6] != "00:000"
        }
        return [(code, pd.to_datetime(day, format="%y:%j")) for code, day in ends]

    true, detected = breaks(listed), breaks(found)
    hits = sum(
        any(code == other and abs((day - when).days) <= 60 for other, when in detected)
        for code, day in true
    )
    return {"breaks": len(true), "breaks_found": hits, "breaks_false": len(detected) - hits}


def velocity_agreement(results: Path, table: Path, years: float = 4.0) -> dict[str, float]:
    """Median absolute velocity differences (mm/yr) of stations seen over `years` or more.

    Each station's last velocity is compared with its last one in the table, with no alignment.
    """
    published, lines = {}, table.read_text().splitlines()
    for first, second in pairwise(lines):
        if first[:5].isdigit() and first[32:36].strip() and second[:9] == first[:9]:
            published[first[32:36], first[:9]] = [float(word) for word in second.split()[1:4]]
    frame = read(results / "frame.csv")
    stations = frame.assign(
        first=pd.to_datetime(frame["data_start"]), last=pd.to_datetime(frame["data_end"])
    ).groupby(["code", "point"])
    span = (stations["last"].transform("max") - stations["first"].transform("min")).dt.days / 365.25
    frame = frame[(span >= years) & frame[VELOCITY].notna().all(axis=1)]
    frame = frame.drop_duplicates(["code", "point"], keep="last")
    frame = frame[[key in published for key in zip(frame["code"], frame["domes"], strict=True)]]
    differences = frame[VELOCITY].to_numpy() - [
        published[key] for key in zip(frame["code"], frame["domes"], strict=True)
    ]
    up = frame[POSITION].to_numpy() / np.linalg.norm(frame[POSITION], axis=1)[:, None]
    east = np.cross([0, 0, 1], up)
    east /= np.linalg.norm(east, axis=1)[:, None]
    figures = {}
    # A velocity borrowed from the reference would flatter the comparison.
    for prefix, rows in (
        ("", frame["velocity_source"] == "estimated"),
        ("with_borrowed_", frame["soln"] > 0),
    ):
        figures[f"{prefix}stations"] = int(rows.sum())
        for name, axis in (("east", east), ("north", np.cross(up, east)), ("up", up)):
            along = np.sum(differences * axis, axis=1)[rows]
            figures[f"{prefix}{name}_mm_yr"] = 1e3 * np.median(np.abs(along))
    return figures


if __name__ == "__main__":
    run, against = map(Path, sys.argv[1:])
    if against.is_dir():
        measured = frame_errors(run, against) | editing(run, against)
    else:
        measured = velocity_agreement(run, against)
    print(*(f"{name:32}{value:.3g}" for name, value in measured.items()), sep="\n")
