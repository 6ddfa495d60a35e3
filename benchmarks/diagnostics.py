"""Over many simulations: how often the diagnostics find what was planted, and how often what was not."""

import shutil

import numpy as np
import pandas as pd
import yaml
from common import TRF, measure, options

from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

given = options(__doc__, draws=8)
SLR = {"techniques": ["slr"], "other_stations": 60, "centres": 1, "epochs": 72, "interval_days": 30}
CASES = {
    "nothing": {"constraints": "loose"},
    "planted": {"constraints": "minimum", "geocentre_mm": 12, "bias": ["slr:tz_drift=3"]},
}
folder = given.work.absolute() / "diagnostics"
for case, planted in CASES.items():
    found = {"assessment/datum": [], "assessment/geocentre_annual": [], "slr/hindcast_drift": []}
    for seed in range(1, given.draws + 1):
        shutil.rmtree(folder, ignore_errors=True)
        config = simulate(Scenario(seed=seed, **SLR, **planted), folder / "data")
        settings = yaml.safe_load(config.read_text())
        off = dict.fromkeys(["reference", "spectra", "network", "seasonal"], False)
        config.write_text(yaml.safe_dump(settings | {"assessment": {"hindcast": 2024.0, **off}}))
        measure(*TRF, "run", config, "--results", folder / "results")
        for name, tables in found.items():
            tables.append(pd.read_csv(folder / f"results/{name}.csv"))
    datum, annual, drift = map(pd.concat, found.values())
    print(
        f"{case}:\n  hidden constraints in {datum['hidden_constraints'].notna().sum()} of {len(datum)} files"
    )
    both = annual.merge(
        pd.read_csv(folder / "data/truth/geocentre.csv"), on="axis", suffixes=("", "_true")
    )
    ours, true = (
        both[f"amplitude_mm{s}"] * np.exp(1j * np.radians(both[f"phase_deg{s}"]))
        for s in ("", "_true")
    )
    for approach, own in both.assign(error=np.abs(ours - true) / 2**0.5).groupby("approach"):
        print(
            f"  {approach:14} significant on {own['significant'].sum()} of {len(own)} axes; RMS error "
            f"{np.sqrt(np.mean(own['error'] ** 2)):.2f} mm, or "
            f"{np.sqrt(np.mean((own['error'] / own['sigma_amplitude_mm']) ** 2)):.2f} sigmas"
        )
    tz, others = drift[drift["parameter"] == "tz"], drift[drift["parameter"] != "tz"]
    print(
        f"  drift in tz {tz['drift_mm_yr'].mean():.2f} mm/yr, significant in {tz['significant'].sum()} "
        f"of {len(tz)}; in other parameters, {others['significant'].sum()} of {len(others)}"
    )
