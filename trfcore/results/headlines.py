"""What matters about a run, in a few sentences, for the terminal and the top of the report."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.notes import Flag
from trfcore.results.folder import ResultsFolder
from trfcore.results.problems import problems

PROBLEM = "Problem"
#: Rejecting more than this share of a technique's data, or ties, deserves a look.
_MANY_REJECTED, _MANY_TIES = 0.05, 0.3
#: A core this small gives a weak datum; a frame this far from another (mm, in east or north) is off.
_FEW_CORE, _FAR_MM = 6, 10.0


class Headline(NamedTuple):
    """A sentence on a topic."""

    topic: str
    text: str
    warning: bool = False


def headlines(folder: ResultsFolder) -> list[Headline]:
    """Problems first; then convergence, rejections, datum, agreement with other frames, and warnings."""
    return [
        each
        for part in (_problems, _convergence, _rejections, _datum, _agreement, _warnings)
        for each in part(folder)
    ]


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
                + f" and {between} of single centres" * bool(between)
            )
    if parts:
        yield Headline("Rejected", f"station epochs: {'; '.join(parts)}", many)
    count = folder.summary["files_set_aside"]
    yield Headline(
        "Set aside",
        f"{count} bad file(s) were set aside; see set_aside.csv" if count else "no file",
        count > 0,
    )
    if ties := folder.summary["ties"]:
        text = ", ".join(f"{count} {status}" for status, count in ties.items())
        yield Headline(
            "Tie vectors", text, ties.get("used", 0) < (1 - _MANY_TIES) * sum(ties.values())
        )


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


def _agreement(folder: ResultsFolder) -> Iterator[Headline]:
    table = folder.table("assessment/comparison")
    for row in table[table["technique"] == "all"].to_dict("records") if len(table) else []:
        sizes = [
            " / ".join(f"{row[f'wrms_{name}_{unit}']:.1f}" for name in LOCAL)
            for unit in ("mm", "mm_yr")
        ]
        shift = np.linalg.norm([row[name] for name in helmert.COLUMNS[:3]])
        text = (
            f"{row['frame']}: origin {shift:.1f} mm and scale {row['scale_ppb']:z.2f} ppb apart; "
            f"beyond that, WRMS {sizes[0]} mm"
            + f" and {sizes[1]} mm/yr" * ("nan" not in sizes[1])
            + f" in east / north / up on {row['points']} stations ({row['rejected']} left out)"
        )
        yield Headline("Against", text, max(row["wrms_east_mm"], row["wrms_north_mm"]) > _FAR_MM)
    for note in folder.table("assessment/comparison_notes").get("note", []) if table.empty else []:
        yield Headline("Against", note, True)
    if len(truth := folder.table("assessment/truth")):
        rows = truth[truth["technique"] == "all"]
        names = ("origin", "scale", "orientation", "station RMS")
        sizes = [
            f"{name} {mm:.2f} mm, {rate:.2f} mm/yr"
            for name, mm, rate in zip(names, rows["error_mm"], rows["error_mm_yr"], strict=False)
        ]
        yield Headline("True errors", f"{'; '.join(sizes)} (the goal is 1 mm, 0.1 mm/yr)")


def _warnings(folder: ResultsFolder) -> Iterator[Headline]:
    frame, notes = folder.table("frame"), folder.table("notes")
    if lacking := int(frame["velocity_source"].isin(["none", "reference"]).sum()):
        yield Headline(
            "Warning",
            f"{lacking} of {len(frame)} segments are too short for a velocity of their own",
            True,
        )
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
        yield Headline("Notes", f"{len(notes)} on what was assumed; see notes.csv")
