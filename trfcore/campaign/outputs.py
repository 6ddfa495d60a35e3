"""The results that each rule writes, and the rules that each target asks for."""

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
#: By rule. A technique's job writes them in that technique's folder. Any rule that is not listed
#: writes one intermediate file.
RESULTS = {
    "export_weights": ["weights.csv"],
    "export_stack": [
        *("frame.snx", "frame.csv", "frame.h5", "helmert.csv", "outliers.csv", "periodic.csv"),
        *("discontinuities.snx", "psd.snx", "loading.csv", "velocities.csv", "centres.csv"),
        *("parameters.csv", "weak_stations.csv"),
    ],
    "export_ties": ["tie_check.csv"],
    "export_frame": [
        *("frame.snx", "frame.csv", "frame.h5", "ties.csv", "transformations.csv", "eop.csv"),
        *("periodic.csv", "variance_factors.csv", "set_aside.csv", "notes.csv", "summary.json"),
        *("technique_pairs.csv", "co_motions.csv", "seasonal_geocentre.csv"),
    ],
    "epoch_frames": [
        "epoch_frames.csv",
        *(f"epoch_frames/{name}.csv" for name in ("index", "process_noise", "notes")),
    ],
    "export_provenance": ["provenance.json"],
    "assess_hindcast": ["hindcast.csv", "hindcast_drift.csv", "hindcast_notes.csv"],
    **{
        f"assess_{name}": [f"assessment/{each}.csv" for each in [*tables.split(), f"{name}_notes"]]
        for name, tables in _TABLES.items()
    },
    "report": ["report.html", "figures/index.csv"],
}
TARGETS = {
    "ingest": ["ingest"],
    "epochs": ["export_weights"],
    "stacks": ["export_weights", "export_stack"],
    "frame": [rule for rule in RESULTS if rule.startswith(("export_", "epoch_frames"))],
    "all": list(RESULTS),
}
