"""The results that each rule writes, and the rules that each target asks for."""

STACK_RESULTS = (
    *("frame.snx", "frame.csv", "frame.h5", "helmert.csv", "outliers.csv", "periodic.csv"),
    *("discontinuities.snx", "psd.snx", "loading.csv", "velocities.csv", "centres.csv"),
)
FRAME_RESULTS = (
    *("frame.snx", "frame.csv", "frame.h5", "ties.csv", "transformations.csv", "eop.csv"),
    *("periodic.csv", "variance_factors.csv", "set_aside.csv", "notes.csv", "summary.json"),
)
REPORT_RESULTS = ("report.html", "figures/index.csv")
#: A hindcast's tables, which are in its technique's folder.
HINDCAST_RESULTS = ("hindcast.csv", "hindcast_drift.csv", "hindcast_notes.csv")
_TABLES = {
    "comparison": "comparison comparison_residuals veda veda_stations veda_statistics veda_histogram",
    "eop": "eop_comparison eop_differences",
    "datum": "datum datum_directions datum_parameters datum_eigenvectors datum_conditioning datum_frame",
    "geocentre": "geocentre geocentre_annual",
    "spectra": "spectra_helmert spectra_residuals",
    "network": "network network_stations network_history baselines baseline_fit",
    "seasonal": "seasonal seasonal_curves",
    "plates": "plates plate_residuals plate_rigidity",
    "truth": "truth",
}
#: The other assessments' rules, and their tables.
ASSESSMENTS = {
    f"assess_{name}": [f"assessment/{table}.csv" for table in [*tables.split(), f"{name}_notes"]]
    for name, tables in _TABLES.items()
}

_STACKS = ("export_weights", "export_stack")
_FRAME = (*_STACKS, "export_ties", "export_frame", "export_provenance")
TARGETS = {
    "ingest": ("ingest",),
    "epochs": ("export_weights",),
    "stacks": _STACKS,
    "frame": _FRAME,
    "all": (*_FRAME, *ASSESSMENTS, "assess_hindcast", "report"),
}
