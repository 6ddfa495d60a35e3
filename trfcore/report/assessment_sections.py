"""The sections that judge the frame."""

import pandas as pd

from trfcore.assess.datum import SCOPE
from trfcore.report import assessment_plots as plots
from trfcore.report import maps, series_plots
from trfcore.report.frame_sections import PARAMETERS
from trfcore.report.panels import Plot, Section, Table, plot, table
from trfcore.results.folder import ResultsFolder


class Assessments:
    """A results folder's assessments. One that did not run has no tables, and gives no panels."""

    def __init__(self, folder: ResultsFolder) -> None:
        self._folder = folder

    def _rows(self, name: str) -> pd.DataFrame:
        return self._folder.table(f"assessment/{name}")

    def _notes(self, name: str) -> list[str]:
        return list(self._rows(f"{name}_notes").get("note", []))

    def _table(
        self, title: str, name: str, caption: str = "", decimals: int = 2, folded: bool = False
    ) -> list[Table]:
        return table(title, self._rows(name), f"assessment/{name}.csv", caption, decimals, folded)

    def comparison(self) -> Section:
        """Against the reference, other frames and a simulation's truth."""
        rows, panels = self._rows("comparison"), list[Plot | Table]()
        if len(rows):
            names, file = ["frame", "technique"], "assessment/comparison.csv"
            panels += table(
                "This frame less the other",
                rows[[*names, *PARAMETERS]],
                file,
                f"At {rows['epoch'].iloc[0][:10]}.",
            )
            panels += table(
                "Residuals after that transformation",
                rows[[*names, "points", "rejected", *rows.filter(like="wrms")]],
                file,
            )
        for number, name in enumerate(dict.fromkeys(rows.get("frame", [])), 1):
            own = self._rows("comparison_residuals").query("frame == @name")
            for what, unit, column in (
                ("position", "mm", "up_mm"),
                ("velocity", "mm/yr", "up_mm_yr"),
            ):
                title = f"{what.capitalize()} residuals against {name}"
                caption = "This frame less the other, after the transformation."
                panels += plot(
                    f"{what}_residuals_{number}",
                    title,
                    caption,
                    maps.vectors,
                    own.dropna(subset=column),
                    unit,
                )
            if len(histogram := self._rows("veda_histogram")):
                caption = "Each frame's velocities less its own rates, this frame less the other."
                panels += plot(
                    f"veda_{number}",
                    f"VEDA against {name}",
                    caption,
                    plots.veda_histogram,
                    histogram.query("frame == @name"),
                )
        veda = self._rows("veda")
        return Section.of(
            "Comparison",
            self._table(
                "Errors against the simulation's truth",
                "truth",
                "Scale and orientation are in mm at the surface.",
            ),
            panels,
            table(
                "VEDA rates",
                veda.drop(columns=list(veda.filter(like="sigma"))),
                "assessment/veda.csv",
                "A is the other frame, and B this one.",
                folded=True,
            ),
            self._table("VEDA statistics", "veda_statistics", folded=True),
            self._table("Every station's residuals", "comparison_residuals", folded=True),
            notes=self._notes("comparison") + self._notes("truth"),
        )

    def earth_orientation(self) -> Section:
        """The combined EOP, and their differences from C04."""
        eop, differences = self._folder.table("eop"), self._rows("eop_differences")
        drawn = list(series_plots.EOP_LABELS)
        return Section.of(
            "Earth orientation",
            plot(
                "eop",
                "The combined series",
                "The sigmas take the frame as free of error.",
                series_plots.earth_orientation,
                eop.dropna(subset=drawn, how="all"),
            ),
            plot(
                "eop_differences",
                "Against C04",
                "C04 is interpolated to the frame's epochs.",
                plots.eop_differences,
                differences[differences["quantity"].isin(drawn)]
                if len(differences)
                else differences,
            ),
            self._table("Offset and drift from C04", "eop_comparison", decimals=4),
            notes=self._notes("eop"),
        )

    def geocentre(self) -> Section:
        """Geocentre motion, and spectra."""
        gnss = [name for name in self._folder.techniques if self._folder.kind(name) == "gnss"]
        return Section.of(
            "Geocentre and spectra",
            table(
                "Seasonal geocentre motion",
                self._folder.table("seasonal_geocentre"),
                "seasonal_geocentre.csv",
                "The centre of mass from the centre of figure, by the frame's periodic terms.",
            ),
            plot(
                "geocentre",
                "Geocentre motion",
                "The centre of mass seen from the centre of figure. Solutions that were aligned to a frame "
                "before delivery show it in their deformation alone.",
                plots.geocentre,
                self._rows("geocentre"),
            ),
            self._table(
                "Its annual term",
                "geocentre_annual",
                "A cos(ωt - phase), with t from 1 January.",
                1,
            ),
            plot(
                "spectra",
                "Lomb-Scargle spectra",
                "Scale is in mm at the surface. A period that the stack estimates is gone from the "
                "residuals, and under an internal datum from origin and scale too.",
                plots.spectra,
                self._rows("spectra_helmert"),
                self._rows("spectra_residuals"),
                gnss,
            ),
            notes=[f"Geocentre, {note}" for note in self._notes("geocentre")]
            + [f"Spectra, {note}" for note in self._notes("spectra")],
        )

    def datum(self) -> Section:
        """What the centres' files, and the frame, say about the datum."""
        return Section.of(
            "Datum",
            self._table(
                "One file of each centre",
                "datum",
                "Hidden constraints on what a technique cannot see are removed when files are read. "
                f"Note that {SCOPE}.",
            ),
            self._table(
                "Their Helmert directions",
                "datum_directions",
                "In mm at the surface; ∞ is not determined. A fit's sigma is that of seven parameters "
                "together, and the others are of one direction alone.",
                folded=True,
            ),
            self._table("Their weakest modes", "datum_eigenvectors", folded=True),
            self._table("Their condition indices", "datum_conditioning", folded=True),
            self._table(
                "Formal sigmas of the frame's datum",
                "datum_frame",
                "Over all stations with a velocity, weighed alike.",
                3,
            ),
            notes=self._notes("datum"),
        )

    def coverage(self) -> Section:
        """The network's balance, its baselines, and the stations' seasons."""
        seasons = self._rows("seasonal")
        clear = seasons[seasons["cluster"] > 0] if len(seasons) else seasons
        grouped = (
            clear[clear.duplicated(["technique", "cluster"], keep=False)] if len(clear) else clear
        )
        return Section.of(
            "Coverage and seasons",
            self._table(
                "Balance and classes",
                "network",
                "Class A is good to 1 cm over the technique's whole span, and B at its own epoch.",
            ),
            plot(
                "network_history",
                "The network through time",
                "The mean unit vector is 0 for a balanced network.",
                plots.network_history,
                self._rows("network_history"),
            ),
            plot(
                "baselines",
                "Baseline repeatability",
                "Scatter of lengths about the linear frame, for up to 60 stations.",
                plots.baselines,
                self._rows("baselines"),
                self._rows("baseline_fit"),
            ),
            plot(
                "seasonal_peaks",
                "Seasonal heights",
                "From curves that assume no shape.",
                maps.seasonal_peaks,
                seasons if len(clear) else clear,
            ),
            plot(
                "seasonal_curves",
                "Seasonal clusters",
                "Stations within 2,000 km and 30 days of phase.",
                plots.seasonal_curves,
                grouped,
                self._rows("seasonal_curves") if len(grouped) else grouped,
            ),
            self._table(
                "Every station's area and class", "network_stations", decimals=0, folded=True
            ),
            self._table(
                "Every station's seasonal motion",
                "seasonal",
                "Cluster 0 has no curve above its noise.",
                1,
                folded=True,
            ),
            notes=[f"Network, {note}" for note in self._notes("network")]
            + [f"Seasons, {note}" for note in self._notes("seasonal")],
        )

    def prediction(self) -> Section:
        """The hindcast."""
        notes = self._folder.of_techniques("hindcast_notes")
        return Section.of(
            "Hindcast",
            plot(
                "hindcast",
                "Predicting the later epochs",
                "Datum errors are about the trend before the cut-off.",
                plots.hindcast,
                self._folder.of_techniques("hindcast"),
            ),
            table(
                "Drift after the cut-off",
                self._folder.of_techniques("hindcast_drift"),
                "TECHNIQUE/hindcast_drift.csv",
                "Scale is in mm at the surface.",
            ),
            notes=[f"{row.technique}: {row.note}" for row in notes.itertuples()],
        )

    def plates(self) -> Section:
        """Euler vectors."""
        return Section.of(
            "Plates",
            self._table("Euler vectors", "plates"),
            self._table("Rigidity", "plate_rigidity"),
            plot(
                "plate_residuals",
                "Velocities less their plate's",
                "One station of each site.",
                maps.vectors,
                self._rows("plate_residuals"),
                "mm/yr",
            ),
            notes=self._notes("plates"),
        )
