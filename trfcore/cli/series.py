"""`trf series` and `trf residuals`: one station's series, in and out."""

import re
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trfcore.cli.options import AsJson, Out, numbers, require_new, say, station_codes
from trfcore.errors import TrfError

if TYPE_CHECKING:
    import pandas as pd

    from trfcore.series.transients import Transient

Times = list[str] | None
_TITLES = {
    "velocities": "Velocities",
    "breaks": "Breaks, with formal sigmas",
    "periodic": "Periodic terms, with formal sigmas",
    "transients": "Post-seismic and slow-slip terms",
    "noise": "Noise",
}


def _time_option(name: str, meaning: str) -> Any:
    return typer.Option(name, metavar="TIME", help=f"{meaning} It may be given several times.")


def series(
    file: Annotated[
        Path,
        typer.Argument(help="NGL tenv or tenv3, PBO pos, JPL series, SINEX TMS, IGS xyz or CSV."),
    ],
    jumps: Annotated[Times, _time_option("--break", "A jump: a date or a decimal year.")] = None,
    bends: Annotated[Times, _time_option("--velocity-break", "A jump and a new velocity.")] = None,
    earthquakes: Annotated[
        Times, _time_option("--earthquake", "A jump, and post-seismic terms to fit.")
    ] = None,
    slips: Annotated[
        Times, _time_option("--slow-slip", "The middle of a slow slip to fit.")
    ] = None,
    discontinuities: Annotated[list[Path] | None, typer.Option(help="Break lists.")] = None,
    psd: Annotated[list[Path] | None, typer.Option(help="Post-seismic models to subtract.")] = None,
    code: Annotated[
        str | None, typer.Option(help="The station in those lists, as CODE or CODE:POINT.")
    ] = None,
    periods: Annotated[
        str, typer.Option(help="In days, with commas; or `none`.")
    ] = "365.25,182.625",
    detect: Annotated[
        bool,
        typer.Option(help="Search for further breaks, and cut where the antenna height changes."),
    ] = True,
    plot: Annotated[
        Path | None,
        typer.Option(
            help="A .png, .pdf or .svg. Default: the file's name and .png, here or in --out."
        ),
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Fit one station's series: velocity, breaks, post-seismic and periodic terms, noise. Plot it.

    Example: `trf series CKSV_igs.xyz --earthquake 2016-02-05T19:57`
    """
    from trfcore.assess.findings import Findings
    from trfcore.assess.station_fit import antenna_changes, fit_tables, seen_periods, station_series
    from trfcore.cli.printing import deliver, show
    from trfcore.formats.positions.reading import read_station_series
    from trfcore.geodesy.epochs import to_iso
    from trfcore.report.fit_plot import plot_fit
    from trfcore.series.fitting import fit_series
    from trfcore.series.model import Trajectory

    plot = plot or (out or Path()) / f"{file.name}.png"
    if plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise TrfError(f"{plot}: a plot's name must end in .png, .pdf or .svg")
    require_new(plot, file)
    table = read_station_series(file)
    points, notes = station_series(table)
    # A file that does not name its station is named after it.
    name = (code or (table["code"].iloc[0] if "code" in table else file.name)[:4]).upper()
    first, last = points.epochs[[0, -1]]

    reasons, velocity_breaks = _listed_breaks(discontinuities or [], name, notes)
    known = _listed_terms(psd or [], name, notes)
    quakes, bent = _times(earthquakes), _times(bends)
    events = [(time, "postseismic") for time in quakes] + [
        (it, "slow_slip") for it in _times(slips)
    ]
    for time in [*_times(jumps), *bent, *(time for time, _ in events)]:
        if time > last or (time < first and time not in quakes):
            raise TrfError(
                f"{to_iso(time)} is outside the series, {' to '.join(to_iso([first, last]))}"
            )
    # A listed break within a day of an earthquake is that earthquake's.
    for time in [*quakes, *(term.event for term in known if term.shape != "erf")]:
        if all(abs(time - other) > 1 for other in reasons):
            reasons[time] = "earthquake"
    reasons |= dict.fromkeys([*_times(jumps), *bent], "given")
    for time in antenna_changes(table) if detect else ():
        if all(abs(time - other) > 1 for other in reasons):
            reasons[time] = "antenna height"
    seen, said = seen_periods(points, _periods(periods))
    cuts, turns = (
        sorted({it for it in own if first < it <= last})
        for own in (reasons, velocity_breaks + bent)
    )
    listed = Trajectory(cuts, turns, seen)
    fit = fit_series(points, listed, events, known, detect)
    said += [
        f"the data support no {kind} term at {to_iso(time)}"
        for time, kind in events
        if all(abs(term.event - time) > (100 if kind == "slow_slip" else 0) for term in fit.terms)
    ]
    if not any(each.power_law for each in fit.noise):
        said.append("the noise is taken as white: it is, or the series is too short to tell")
    said += ["the sigmas take the post-seismic and slow-slip terms as free of error"] * bool(
        fit.terms
    )
    findings = Findings(fit_tables(fit, reasons), notes + said)
    plot_fit(plot, findings.tables, f"{name}: {file.name}")
    outliers = int((~fit.used).sum())
    if not as_json:
        span = " to ".join(text[:10] for text in to_iso([first, last]))
        say(f"{name}: {len(fit.used)} points from {span}, of which {outliers} are outliers")
        for key, title in _TITLES.items():
            show(title, findings.tables[key])
    deliver(findings, as_json, out, {"code": name, "outliers": outliers, "plot": str(plot)})
    say(*[f"Plot: {plot}"] * (not as_json))


def _times(texts: Times) -> list[float]:
    from trfcore.formats.sinex.fields import FieldError
    from trfcore.formats.tables.dates import parse_date

    try:
        return list(dict.fromkeys(parse_date(text.strip())[0] for text in texts or []))
    except FieldError as error:
        raise TrfError(str(error)) from None


def _periods(text: str) -> list[float]:
    form = "periods in days, with commas between them"
    periods = [] if text.lower() in ("", "none") else numbers(text, text.count(",") + 1, form)
    if any(period <= 0 for period in periods):
        raise TrfError(f"'{text}' is not {form}")
    return periods


def _own_rows(table: "pd.DataFrame", name: str, what: str, notes: list[str]) -> "pd.DataFrame":
    """A model's rows for the station CODE or CODE:POINT."""
    code, _, point = name.partition(":")
    rows = table[(table["code"] == code) & ((table["point"] == point) | (not point))]
    if len(points := rows["point"].unique()) > 1:
        raise TrfError(
            f"the {what} have several points of {code}. Give --code {code}:{points[0]} or another"
        )
    notes += [f"the {what} have nothing for {name}. --code names another station"] * rows.empty
    return rows


def _listed_breaks(
    paths: list[Path], name: str, notes: list[str]
) -> tuple[dict[float, str], list[float]]:
    """Each break's reason by its time, and the times of those that change the velocity."""
    from trfcore.formats.model_sets import read_all_discontinuities
    from trfcore.geodesy.segments import Breaks

    if not paths:
        return {}, []
    rows = _own_rows(read_all_discontinuities(list(map(str, paths))), name, "break lists", notes)
    if rows.empty:
        return {}, []
    breaks, point = Breaks(rows), (rows["code"].iloc[0], rows["point"].iloc[0])
    reasons = {time: breaks.reason(point, time) or "listed" for time in breaks.bounds(point)[1:-1]}
    return reasons, breaks.bounds(point, velocity=True)[1:-1]


def _listed_terms(paths: list[Path], name: str, notes: list[str]) -> "list[Transient]":
    from trfcore.formats.model_sets import read_all_postseismic
    from trfcore.series.transients import Transient

    if not paths:
        return []
    rows = _own_rows(
        read_all_postseismic(list(map(str, paths))), name, "post-seismic models", notes
    )
    names = ["component", "shape", "event", "amplitude_m", "relaxation_years"]
    return [Transient(*row) for row in rows[names].itertuples(index=False)]


class Layout(StrEnum):
    """What residuals are written as."""

    tenv3 = "tenv3"
    tenv = "tenv"
    pos = "pos"
    tms = "tms"
    csv = "csv"


def residuals(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="Gets TECHNIQUE/CODE.FORMAT.")],
    results: Annotated[Path, typer.Option(help="The folder of a finished run.")] = Path("results"),
    layout: Annotated[Layout, typer.Option("--format", case_sensitive=False)] = Layout.tenv3,
    stations: Annotated[
        str | None, typer.Option(help="Only these: codes with commas, or a file.")
    ] = None,
) -> None:
    """Write each station's residuals from a run's stacks, in a layout that other programs read.

    Example: `trf residuals series --results trf-demo --format pos`
    """
    from trfcore.formats.positions.writing import write_station_series
    from trfcore.results.folder import ResultsFolder
    from trfcore.results.residual_series import residual_series

    folder, codes = ResultsFolder(results), station_codes(stations) if stations else None
    found = [
        (technique, station, table)
        for technique in folder.techniques
        for station, table in residual_series(folder.stack(technique), folder.summary["name"])
        if codes is None or station.code in codes
    ]
    absent = ", ".join(sorted((codes or set()) - {station.code for _, station, _ in found}))
    if not found:
        raise TrfError(f"{results} has no residuals of {absent or 'any station'}")
    points = Counter((technique, station.code) for technique, station, _ in found)
    for technique, station, table in found:
        name = station.code + f"_{station.point}" * (points[technique, station.code] > 1)
        # A code is a file's own text, and must not lead out of the folder.
        name = re.sub(r"[^\w-]", lambda sign: f"%{ord(sign[0]):02X}", name)
        write_station_series(out / technique / f"{name}.{layout}", table, station)
    say(*[f"Note: there are no residuals of {absent}"] * bool(absent))
    say(*["Note: this layout keeps the day of each epoch, and not its time"] * ("tenv" in layout))
    origin = ", from simulated data" * folder.summary["simulated"]
    say(
        f"Wrote {len(found)} series to {out}{origin}. Outliers are left out; the sigmas are the RMS"
    )
