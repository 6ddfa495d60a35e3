"""The files that a config names, apart from the centres': found, fingerprinted, and read if small."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import pandas as pd

from trfcore.campaign.fingerprints import Fingerprint, content_digest, digest, signature
from trfcore.campaign.job_settings import Files
from trfcore.config import Plate, ReferenceFrame
from trfcore.config.reading import ConfigFile
from trfcore.errors import InputError
from trfcore.formats.model_sets import join_discontinuities, read_all_postseismic
from trfcore.formats.models import read_discontinuities
from trfcore.formats.sinex.names import Name
from trfcore.geodesy.epochs import from_datetime, from_decimal_year
from trfcore.geodesy.helmert import COMPONENTS
from trfcore.results.imprint import Imprint
from trfcore.stages.stacking.options import EpochChoice
from trfcore.stages.stations.edits import Edit, Edits

Listing = TypeVar("Listing", ReferenceFrame, Plate)
#: An entry in a list of stations that is longer than a code names a file.
_CODE_LENGTH = 4


def used_part(paths: Sequence[str], name: str, used: object) -> Files:
    """Files whose only part in a job's key is what it uses of them."""
    return Files(paths, {name: digest(used)})


class Inputs:
    """The config, and what the jobs of several techniques are given alike."""

    def __init__(self, source: ConfigFile) -> None:
        self._source, self.config = source, (config := source.config)
        self.fingerprints: dict[str, Fingerprint] = {}
        models, reference, output = config.models, config.reference_frame, config.output
        self.discontinuity_files = self.find("models.discontinuities", models.discontinuities)
        self.psd_files = self.find("models.psd", models.psd)
        self.loading = self.whole("the loading series", self.find("models.loading", models.loading))
        self.ties = self.named("the ties", self.find("ties.files", config.ties.files))
        self.reference = self.whole(
            "the reference frame",
            self.find("reference_frame.file", reference.file if reference else []),
        )
        self.catalogue = self.whole(
            "the catalogue", self.find_one("identity.catalogue", config.identity.catalogue)
        )
        self.discontinuity_lists = {
            path: read_discontinuities(Path(path)) for path in self.discontinuity_files
        }
        self.discontinuities = join_discontinuities(list(self.discontinuity_lists.values()))
        self.terms = read_all_postseismic(self.psd_files)
        self.catalogue_table = None
        for path in self.catalogue.paths:
            from trfcore.formats.itrf import read_catalogue

            self.catalogue_table = read_catalogue(Path(path))
        #: By action: each row of the lists, after its technique if it names one.
        self.edit_rows = {action: self._read_edits(action) for action in ("exclude", "keep")}
        self.reference_frame = reference and self.with_stations("reference_frame", reference)
        self.imprint = Imprint(
            config.name, config.reference_epoch, output.agency, output.covariance
        )

    def error(self, key: str, cause: str) -> InputError:
        """An error about a key of the config."""
        return self._source.error(tuple(key.split(".")), cause)

    def datum_epochs(self, technique: str) -> dict[str, EpochChoice]:
        """For each component whose epochs are chosen, that choice with any tables read in."""
        datum, choices = self.config.techniques[technique].stack.datum, {}
        for component in COMPONENTS:
            if given := getattr(datum, f"{component}_epochs"):
                key = f"techniques.{technique}.stack.datum.{component}_epochs.listed"
                start, end = (year and from_decimal_year(year) for year in (given.start, given.end))
                listed = None if given.listed is None else self._spans(key, given.listed)
                choices[component] = EpochChoice(start, end, given.min_stations, listed)
        return choices

    def _spans(self, key: str, entries: list[str]) -> list[list[float]]:
        """The first and last MJD of each day that is listed, and of each row of a table."""
        from trfcore.formats.tables.edits import read_edits

        spans, patterns = [], []
        for entry in entries:
            try:
                day = from_datetime(datetime.strptime(entry, "%Y-%m-%d"))
                spans.append([day, day + 1])
            except ValueError:
                patterns.append(entry)
        for path in self.find(key, patterns):
            table = read_edits(Path(path))
            for row in table[table["code"] + table["centre"] != ""].itertuples():
                cause = "names a station or a centre, in a table of epochs. Head the dates 'epoch'"
                raise InputError(path, cause, row.line)
            spans += table[["start", "end"]].to_numpy(float).tolist()
        return spans

    def parameter_values(self, technique: str) -> dict[Name, float]:
        """The values at which a technique's parameters are to be fixed. Later tables win."""
        values: dict[Name, float] = {}
        patterns = self.config.techniques[technique].parameter_values
        for path in self.find(f"techniques.{technique}.parameter_values", patterns):
            from trfcore.formats.tables.parameters import read_parameter_values

            values |= read_parameter_values(Path(path))
        return values

    def find(self, key: str, patterns: list[str]) -> list[str]:
        """The files that a key names."""
        paths = self._source.files(tuple(key.split(".")), patterns)
        self.fingerprints.update({path: (signature(path), content_digest(path)) for path in paths})
        return paths

    def find_one(self, key: str, pattern: str | None) -> list[str]:
        """The same, for a key that takes one file or none."""
        if len(paths := self.find(key, [pattern] if pattern else [])) > 1:
            raise self.error(key, f"names {len(paths)} files, and takes one")
        return paths

    def whole(self, name: str, paths: Sequence[str]) -> Files:
        """Files whose whole content counts in a job's key."""
        return used_part(paths, name, [self.fingerprints[path][1] for path in paths])

    def named(self, name: str, paths: Sequence[str]) -> Files:
        """Files whose names count as well, since the job's results show them."""
        return used_part(paths, name, [(Path(it).name, self.fingerprints[it][1]) for it in paths])

    def with_stations(self, key: str, section: Listing) -> Listing:
        """A section whose `stations` are all codes: any files that list them are read in."""
        if (entries := section.stations) is None:
            return section
        codes = [entry.upper() for entry in entries if len(entry) <= _CODE_LENGTH]
        for path in self.find(f"{key}.stations", [it for it in entries if len(it) > _CODE_LENGTH]):
            from trfcore.formats.tables.stations import read_station_list

            codes += read_station_list(Path(path))
        return section.model_copy(update={"stations": sorted(set(codes))})

    def _read_edits(self, action: str) -> list[tuple[str, Edit]]:
        config, rows = self.config, []
        for path in self.find(f"outliers.{action}", getattr(config.outliers, action)):
            from trfcore.formats.tables.edits import read_edits

            for row in read_edits(Path(path)).itertuples():
                technique = _known(path, row, "technique", list(config.techniques))
                among = [
                    section
                    for name, section in config.techniques.items()
                    if technique in ("", name)
                ]
                centre = _known(
                    path, row, "centre", [name for section in among for name in section.centres]
                )
                origin = f"{Path(path).name}, line {row.line}" + (
                    f": {row.reason}" if row.reason else ""
                )
                rows.append((technique, Edit(centre, row.code, row.start, row.end, origin)))
        return rows

    def edits(self, technique: str) -> Edits:
        """The rows to exclude and to keep in a technique. Those for its only centre name none."""
        centres = self.config.techniques[technique].centres
        exclude, keep = (
            [
                row if len(centres) > 1 else row._replace(centre="")
                for name, row in rows
                if name in ("", technique) and row.centre in ("", *centres)
            ]
            for rows in self.edit_rows.values()
        )
        return Edits(exclude, keep)


def _known(path: str, row: pd.Series, column: str, names: list[str]) -> str:
    given = getattr(row, column)
    if (
        name := next((each for each in ("", *names) if each.lower() == given.lower()), None)
    ) is None:
        raise InputError(
            path, f"there is no {column} '{given}'; the config has {', '.join(names)}", row.line
        )
    return name
