"""Findings on the terminal, as JSON, and as files."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from trfcore.assess.findings import Findings
from trfcore.cli.options import say
from trfcore.geodesy import helmert
from trfcore.results.tables import in_result_units, write_table


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:z.3f}" if abs(value) < 1e5 else f"{value:.1e}"
    return "(not set)" if value is None else str(value)


def show(title: str, table: pd.DataFrame | None, most: int = 30) -> None:
    """A table under a title, if it has rows. A wide one with few rows is turned on its side."""
    if table is None or table.empty:
        return
    cells = in_result_units(table.head(most), 9).astype(object).map(_cell)
    turned = len(cells) <= 6 and len(cells.to_string(index=False).partition("\n")[0]) > 110
    text = cells.T.to_string(header=False) if turned else cells.to_string(index=False)
    more = [f"  ... and {len(table) - most} more"] if len(table) > most else []
    say("", title, *textwrap.indent(text, "  ").split("\n"), *more)


def parameter_table(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """Seven columns, and a row each for values, rates and their sigmas."""
    forms = {"": "{}", "sigma": "sigma_{}", "per year": "{}_yr", "sigma per year": "sigma_{}_yr"}
    rows = [
        {label: row.get(label, ""), "": name}
        | {each: row[form.format(each)] for each in helmert.COLUMNS}
        for row in table.to_dict("records")
        for name, form in forms.items()
        if pd.notna(row.get(form.format(helmert.COLUMNS[0])))
    ]
    return pd.DataFrame(rows).drop(columns=[] if label in table else label, errors="ignore")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON. What is not known or not finite is null."""
    return json.loads(in_result_units(table, 12).to_json(orient="records", double_precision=12))


def deliver(
    findings: Findings, as_json: bool, out: Path | None, head: Mapping[str, Any] | None = None
) -> None:
    """End a command: all of it as JSON, or else the notes; and the tables as files, if asked."""
    for name, table in findings.tables.items() if out else ():
        write_table(Path(out or "") / f"{name}.csv", table)
    if as_json:
        tables = {name: records(table) for name, table in findings.tables.items()}
        print(json.dumps({**(head or {}), "notes": findings.notes, **tables}, indent=1))
        return
    say(*[""] * bool(findings.notes or out), *(f"Note: {note}" for note in findings.notes))
    if out:
        say(f"Wrote {', '.join(f'{name}.csv' for name in findings.tables)} to {out}")
