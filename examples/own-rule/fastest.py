"""The stations that move fastest. Snakemake runs this, and provides `snakemake`."""

import numpy as np
import pandas as pd

job = snakemake  # noqa: F821
frame = pd.read_csv(job.input[0], dtype={"code": str})
frame["speed_mm_yr"] = 1e3 * np.linalg.norm(frame[["vx_m_yr", "vy_m_yr", "vz_m_yr"]], axis=1)
ranked = frame.sort_values("speed_mm_yr", ascending=False).drop_duplicates(["technique", "code"])
fastest = ranked.head(job.params["stations"])[["technique", "code", "speed_mm_yr"]]
fastest.to_csv(job.output[0], index=False, float_format="%.2f")
