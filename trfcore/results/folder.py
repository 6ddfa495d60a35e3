"""A finished results folder, read back."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from trfcore.errors import InputError, TrfError
from trfcore.formats import store
from trfcore.formats.migrations import with_flags
from trfcore.formats.tables.writing import FORMULA
from trfcore.stages.products import Stack

#: Columns that are text, however much they look like numbers or like "NA".
_TEXTS = (
    *"technique centre code point domes site from_code to_code from_domes to_domes".split(),
    *"file line frame plate other relative_eigenvalue largest_cosine reason flag flags note first".split(),
)


class ResultsFolder:
    """Tables are read once."""

    def __init__(self, path: Path) -> None:
        if not (path / "summary.json").is_file():
            raise TrfError(
                f"{path} holds no finished frame. Give the --results folder of a `trf run`"
            )
        self.path, self._tables = path, dict[str, pd.DataFrame]()

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return json.loads((self.path / name).read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(
                self.path / name, f"cannot be read ({error}). Run the campaign again"
            ) from None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`summary.json`."""
        return self._json("summary.json")

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """`provenance.json`."""
        return self._json("provenance.json")

    @property
    def techniques(self) -> list[str]:
        """Their names, in the config's order."""
        return list(self.summary["techniques"])

    def kind(self, technique: str) -> str:
        """Which of gnss, slr, vlbi and doris a technique is."""
        return self.provenance["config"]["techniques"][technique]["kind"] or technique.lower()

    def table(self, name: str) -> pd.DataFrame:
        """A CSV by its path without the extension; empty if the run did not make it."""
        if name not in self._tables:
            path, table = self.path / f"{name}.csv", pd.DataFrame()
            if path.is_file():
                table = pd.read_csv(
                    path, dtype=dict.fromkeys(_TEXTS, str), keep_default_na=False, na_values=[""]
                )
            for column in table.columns.intersection(_TEXTS):
                table[column] = [_unguarded(text) for text in table[column].fillna("")]
            self._tables[name] = table
        return self._tables[name]

    @cached_property
    def notes(self) -> pd.DataFrame:
        """`notes.csv`, with its flags."""
        return with_flags(self.table("notes"))

    def flagged(self, flag: str) -> pd.DataFrame:
        """The rows of `notes.csv` that have a flag."""
        return self.notes[self.notes["flag"] == flag]

    def of_techniques(self, name: str) -> pd.DataFrame:
        """Every technique's table of a name, end to end, with the `technique` first."""
        parts = [
            table.assign(technique=technique)[
                ["technique", *table.columns.drop("technique", errors="ignore")]
            ]
            for technique in self.techniques
            if len(table := self.table(f"{technique}/{name}"))
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def terms(self, technique: str) -> pd.DataFrame:
        """The post-seismic terms of a technique's stations."""
        with store.reading(self.path / technique / "frame.h5", "stack") as file:
            terms, segments = (
                store.get(file["result"], "terms"),
                store.get(file["result/frame"], "segments"),
            )
        return terms[terms["code"].isin(segments["code"])]

    def stack(self, technique: str) -> Stack:
        """A technique's stack, without its covariance."""
        return store.load(
            self.path / technique / "frame.h5", "stack", "result", Stack, skip="covariance"
        )


def _unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if text[:1] == "'" and FORMULA.match(text[1:]) else text
