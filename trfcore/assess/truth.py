"""A frame from simulated data against the truth."""

import numpy as np
import pandas as pd

from trfcore.assess.findings import Findings, for_each
from trfcore.assess.hindcast import GOAL_MM, GOAL_MM_YR
from trfcore.assess.pairs import require_geometry
from trfcore.errors import UnsupportedError
from trfcore.geodesy import helmert
from trfcore.normals.states import STATE, States


def against_truth(states: States, truth: pd.DataFrame) -> Findings:
    """Every segment counts alike, and none is rejected. `truth` has one `epoch`."""
    key = ["letter", "code", "point", "soln"]
    states = states.take(states.moving).at(float(truth["epoch"].iloc[0]))
    both = states.table[[*key, "technique"]].reset_index().merge(truth[key + STATE], on=key)
    if both.empty:
        raise UnsupportedError("the truth has none of the frame's segments that have a velocity")
    states = states.take(both["index"])
    errors, sigmas = (
        1e3 * (states.values - both[STATE].to_numpy()),
        1e3 * np.sqrt(states.variances()),
    )

    def one(rows: np.ndarray) -> Findings:
        require_geometry(states.positions[rows])
        design = helmert.design(states.positions[rows])
        columns: dict[str, object] = {
            "quantity": ["origin", "scale", "orientation", "station RMS after that fit"]
        }
        for unit, goal, own in (("mm", GOAL_MM, slice(0, 3)), ("mm_yr", GOAL_MM_YR, slice(3, 6))):
            values = errors[rows, own].ravel()
            p = np.linalg.lstsq(design, values)[0]
            rms = np.sqrt(np.mean((values - design @ p) ** 2))
            sizes = np.array([np.linalg.norm(p[:3]), abs(p[3]), np.linalg.norm(p[4:]), rms])
            ratio = np.sqrt(np.mean((values / np.maximum(sigmas[rows, own].ravel(), 1e-9)) ** 2))
            columns |= {
                f"error_{unit}": sizes,
                f"goal_{unit}": goal,
                f"within_goal_{unit}": sizes <= goal,
            }
            columns[f"rms_error_over_sigma_{unit}"] = [np.nan] * 3 + [ratio]
        return Findings({"truth": pd.DataFrame({"segments": int(rows.sum()), **columns})})

    names = both["technique"].to_numpy(str)
    cases = (
        {str(name): names == name for name in dict.fromkeys(names)} if len(set(names)) > 1 else {}
    )
    findings = for_each("technique", {"all": np.ones(len(both), dtype=bool), **cases}, one)
    if missing := len(truth) - len(both):
        findings.notes.append(
            f"{missing} true segment(s) have no position and velocity in the frame"
        )
    return findings
