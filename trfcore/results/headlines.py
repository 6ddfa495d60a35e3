"""What matters about a run, in a few sentences, for the terminal and the top of the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trfcore.formats.notes import some
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.notes import Flag
from trfcore.results.folder import ResultsFolder
from trfcore.results.problems import problems

PROBLEM = "Problem"
#: The topics, from what can spoil the whole frame to what concerns single stations; and the
#: report's section on each.
_TOPICS = {
    PROBLEM: "",
    "Convergence": "",
    "Datum": "datum",
    "Against": "comparison",
    "True errors": "comparison",
    "Scale": "ties",
    "Tie vectors": "ties",
    "Co-motions": "ties",
    "Warning": "",
    "Geocentre": "geocentre-and-spectra",
    "Sigmas": "sigmas",
    "Set aside": "overview",
    "Rejected": "overview",
    "Weak": "overview",
    "Short series": "network",
    "Notes": "overview",
}
#: Rejecting more than this share of a technique's data, or ties, deserves a look.
_MANY_REJECTED, _MANY_TIES = 0.05, 0.3
#: So does more than this share of ties that nothing checks.
_MANY_UNCHECKED = 0.5
#: A core this small gives a weak datum; a frame this far from another (mm, in east or north) is off.
_FEW_CORE, _FAR_MM = 6, 10.0
#: Of more frames than this, only the one that agrees least is named.
_MOST_FRAMES = 2


class Headline(NamedTuple):
    """A sentence on a topic."""

    topic: str
    text: str
    warning: bool = False

    @property
    def section(self) -> str:
        """The anchor of the report's section that tells more, if any."""
        return _TOPICS[self.topic]


class Verdict(NamedTuple):
    """The headlines in one sentence. The `grade` is good, look or bad."""

    grade: str
    text: str


def headlines(folder: ResultsFolder) -> list[Headline]:
    """What needs a look, the gravest first; then the rest."""
    parts = (
        *(_problems, _convergence, _rejections, _ties, _scale, _datum, _geocentre),
        *(_agreement, _sigmas, _weak, _warnings),
    )
    found = [each for part in parts for each in part(folder)]
    return sorted(found, key=lambda each: (not each.warning, list(_TOPICS).index(each.topic)))


def verdict(lines: Sequence[Headline]) -> Verdict:
    """Whether the run's own checks speak against the frame."""
    if count := sum(each.topic == PROBLEM for each in lines):
        which = "the problem" if count == 1 else f"the {count} problems"
        return Verdict("bad", f"Do not use this frame before you have looked into {which} below.")
    if count := len([each for each in lines if each.warning]):
        many = f"{count} points need a look, the gravest first"
        return Verdict(
            "look", f"No check failed. {many if count > 1 else 'One point needs a look'}."
        )
    return Verdict("good", "No check failed, and nothing needs a look.")


def unchecked(ties: pd.DataFrame) -> pd.DataFrame:
    """The rows of `ties.csv` that are used, though a gross error in them would not show."""
    return ties[(ties["status"] == "used") & ties["flags"].str.contains("unchecked")]


def _problems(folder: ResultsFolder) -> Iterator[Headline]:
    factors = {name: each["variance_factor"] for name, each in folder.summary["techniques"].items()}
    for text in problems(folder.notes, factors, folder.table("variance_factors")):
        yield Headline(PROBLEM, text, True)


def _convergence(folder: ResultsFolder) -> Iterator[Headline]:
    tables = folder.of_techniques("weights"), folder.table("variance_factors")
    settled = all(table["converged"].all() for table in tables if len(table))
    if settled and folder.flagged(Flag.NOT_CONVERGED).empty:
        yield Headline("Convergence", "all iterations converged")
    else:
        yield Headline("Convergence", "some iterations did not converge", True)


def _rejections(folder: ResultsFolder) -> Iterator[Headline]:
    parts, many = [], False
    for name, figures in folder.summary["techniques"].items():
        if figures["station_epochs"]:
            between = int((folder.table(f"{name}/outliers")["centre"] != "*").sum())
            share = figures["rejected_in_stack"] / figures["station_epochs"]
            many |= (
                share > _MANY_REJECTED
                or between > _MANY_REJECTED * folder.table(f"{name}/centres")["solutions"].sum()
            )
            parts.append(
                f"{name} {figures['rejected_in_stack']} ({share:.1%})"
                + f" and {between} from single centres" * bool(between)
            )
    if parts:
        yield Headline("Rejected", f"station epochs: {'; '.join(parts)}", many)
    count = folder.summary["files_set_aside"]
    yield Headline(
        "Set aside",
        f"{count} bad file(s) were set aside; see set_aside.csv" if count else "no file",
        count > 0,
    )


def _ties(folder: ResultsFolder) -> Iterator[Headline]:
    if ties := folder.summary["ties"]:
        text = ", ".join(f"{count} {status}" for status, count in ties.items())
        used, blind = ties.get("used", 0), len(unchecked(folder.table("ties")))
        text += f"; {blind} of those used are unchecked (3 cm would not show)" * bool(blind)
        few = used < (1 - _MANY_TIES) * sum(ties.values()) or blind > _MANY_UNCHECKED * used
        sites = folder.table("ties").query("status == 'rejected'")["site"].unique().tolist()
        text += f". Check the surveys of sites {some(sites)}" * bool(sites)
        yield Headline("Tie vectors", text, few or bool(sites))
    if len(motions := folder.table("co_motions")):
        apart = int((motions["status"] != "used").sum())
        text = f"{apart} of {len(motions)} velocities and periodic terms disagree with their site's"
        yield Headline("Co-motions", text, apart > _MANY_TIES * len(motions))


def _scale(folder: ResultsFolder) -> Iterator[Headline]:
    """The agreement of the two techniques that see the scale."""
    for row in folder.table("technique_pairs").itertuples():
        if {folder.kind(row.first), folder.kind(row.second)} != {"slr", "vlbi"}:
            continue
        sizes = [
            (row.scale_ppb, row.sigma_scale_ppb, "ppb"),
            (row.scale_ppb_yr, row.sigma_scale_ppb_yr, "ppb/yr"),
        ]
        if said := [f"{a:z.3f} ± {b:.3f} {unit}" for a, b, unit in sizes if not np.isnan(b)]:
            yield Headline("Scale", f"{row.first} less {row.second}: {' and '.join(said)}")


def _geocentre(folder: ResultsFolder) -> Iterator[Headline]:
    if len(rows := folder.table("seasonal_geocentre")):
        sizes = [
            f"{row.axis} {row.amplitude_mm:.1f} ± {row.sigma_amplitude_mm:.1f}"
            for row in rows[(rows["period_days"] - DAYS_PER_YEAR).abs() < 1].itertuples()
        ]
        if sizes:
            yield Headline("Geocentre", f"annual amplitude {', '.join(sizes)} mm")


def _sigmas(folder: ResultsFolder) -> Iterator[Headline]:
    rows = folder.of_techniques("velocities")
    if "sigma_realistic_mm_yr" in rows:
        ratios = (rows["sigma_realistic_mm_yr"] / rows["sigma_formal_mm_yr"]).groupby(
            rows["technique"], sort=False
        )
        if sizes := [f"{name} {it:.1f}" for name, it in ratios.median().dropna().items()]:
            text = f"realistic over formal, for the median velocity: {', '.join(sizes)}"
            yield Headline("Sigmas", text)


def _weak(folder: ResultsFolder) -> Iterator[Headline]:
    if len(weak := folder.of_techniques("weak_stations")):
        counts = weak.drop_duplicates(["technique", "code", "point"])["technique"].value_counts()
        text = ", ".join(f"{name} {count}" for name, count in counts.items())
        yield Headline("Weak", f"stations that the data do not fully determine: {text}", True)
    frame = folder.table("frame")
    if lacking := int(frame["velocity_source"].isin(["none", "reference"]).sum()):
        text = f"{lacking} of {len(frame)} segments are too short for a velocity of their own"
        yield Headline("Short series", text, True)


def _datum(folder: ResultsFolder) -> Iterator[Headline]:
    summary = folder.summary
    if summary["datum"]:
        choices = {
            name: "from " + " and ".join(sources) for name, sources in summary["datum"].items()
        }
    else:
        own = next(iter(summary["techniques"].values()))["datum"]
        choices = {
            name: "from reference" if choice == "reference" else choice
            for name, choice in own.items()
        }
    text = (
        ", ".join(f"{name} {choice}" for name, choice in choices.items())
        or "that of the ready frame"
    )
    core = summary["core_stations"]
    yield Headline("Datum", text + f"; {core} core stations" * bool(core), 0 < core < _FEW_CORE)


def _horizontal_wrms(row: Mapping[Any, Any]) -> float:
    return max(row["wrms_east_mm"], row["wrms_north_mm"])


def _agreement(folder: ResultsFolder) -> Iterator[Headline]:
    table = folder.table("assessment/comparison")
    rows = table[table["technique"] == "all"].to_dict("records") if len(table) else []
    which = ""
    if len(rows) > _MOST_FRAMES:
        which, rows = f"the furthest of {len(rows)} frames, ", [max(rows, key=_horizontal_wrms)]
    for row in rows:
        sizes = [
            " / ".join(f"{row[f'wrms_{name}_{unit}']:.1f}" for name in LOCAL)
            for unit in ("mm", "mm_yr")
        ]
        shift = np.linalg.norm([row[name] for name in helmert.COLUMNS[:3]])
        text = (
            f"{which}{row['frame']}: origin {shift:.1f} mm and scale {row['scale_ppb']:z.2f} ppb apart; "
            f"beyond that, WRMS {sizes[0]} mm"
            + f" and {sizes[1]} mm/yr" * ("nan" not in sizes[1])
            + f" in east / north / up on {row['points']} stations ({row['rejected']} left out)"
        )
        yield Headline("Against", text, _horizontal_wrms(row) > _FAR_MM)
    for note in folder.table("assessment/comparison_notes").get("note", []) if table.empty else []:
        yield Headline("Against", note, True)
    if len(truth := folder.table("assessment/truth")):
        errors = truth[truth["technique"] == "all"]
        names = ("origin", "scale", "orientation", "station RMS")
        sizes = [
            f"{name} {mm:.2f} mm, {rate:.2f} mm/yr"
            for name, mm, rate in zip(
                names, errors["error_mm"], errors["error_mm_yr"], strict=False
            )
        ]
        yield Headline("True errors", f"{'; '.join(sizes)} (the goal is 1 mm, 0.1 mm/yr)")


def _warnings(folder: ResultsFolder) -> Iterator[Headline]:
    notes = folder.table("notes")
    if len(folder.flagged(Flag.NO_COVARIANCE)):
        yield Headline(
            "Warning",
            "some inputs have no covariance matrix, so correlations between their stations are ignored",
            True,
        )
    drifts = folder.of_techniques("hindcast_drift")
    for row in drifts[drifts["significant"]].itertuples() if len(drifts) else []:
        yield Headline(
            "Warning",
            f"{row.technique} {row.parameter} drifts by {row.drift_mm_yr:.1f} mm/yr from its hindcast",
            True,
        )
    if len(notes):
        yield Headline("Notes", f"{len(notes)} on what was assumed or left out; see notes.csv")
