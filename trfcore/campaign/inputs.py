"""The files that a config names, apart from the centres': found, fingerprinted, and read if small."""

from pathlib import Path

import pandas as pd

from trfcore.campaign.fingerprints import content_digest, signature
from trfcore.campaign.graph import Fingerprint
from trfcore.campaign.settings import Settings
from trfcore.errors import InputError
from trfcore.formats.model_sets import read_all_discontinuities, read_all_postseismic

#: An entry in a list of stations that is longer than a code names a file.
_CODE_LENGTH = 4


class Inputs:
    """Each attribute that ends in `_files` is a list of paths."""

    def __init__(self, settings: Settings) -> None:
        self._settings, config = settings, settings.config
        self.fingerprints: dict[str, Fingerprint] = {}
        reference, catalogue = config.reference_frame, config.identity.catalogue
        self.discontinuity_files = self.find(
            "models.discontinuities", config.models.discontinuities
        )
        self.psd_files = self.find("models.psd", config.models.psd)
        self.loading_files = self.find("models.loading", config.models.loading)
        self.tie_files = self.find("ties.files", config.ties.files)
        self.reference_files = self.find(
            "reference_frame.file", reference.file if reference else []
        )
        self.catalogue_files = self.find_one("identity.catalogue", catalogue) if catalogue else []
        self.discontinuities = read_all_discontinuities(self.discontinuity_files)
        self.terms = read_all_postseismic(self.psd_files)
        self._edits = {action: self._read_edits(action) for action in ("exclude", "keep")}
        #: The settings of the reference frame, with any lists of core stations read in.
        self.reference = reference and reference.model_dump(exclude={"file"})
        if reference and self.reference and reference.stations is not None:
            self.reference["stations"] = self.stations(
                "reference_frame.stations", reference.stations
            )

    def find(self, key: str, patterns: list[str]) -> list[str]:
        """The files that a key names."""
        paths = self._settings.files(tuple(key.split(".")), patterns)
        self.fingerprints.update({path: (signature(path), content_digest(path)) for path in paths})
        return paths

    def find_one(self, key: str, pattern: str) -> list[str]:
        """The same, for a key that takes one file."""
        if len(paths := self.find(key, [pattern])) > 1:
            raise self._settings.error(
                tuple(key.split(".")), f"names {len(paths)} files, and takes one"
            )
        return paths

    def digests(self, paths: list[str]) -> list[str]:
        """What stands for the whole content of files."""
        return [self.fingerprints[path][1] for path in paths]

    def named_digests(self, paths: list[str]) -> list[tuple[str, str]]:
        """The same with the files' names, for a job whose results show them."""
        return [(Path(path).name, self.fingerprints[path][1]) for path in paths]

    def stations(self, key: str, entries: list[str]) -> list[str]:
        """The codes that a key gives, itself or in files."""
        codes = [entry.upper() for entry in entries if len(entry) <= _CODE_LENGTH]
        lists = [entry for entry in entries if len(entry) > _CODE_LENGTH]
        for path in self.find(key, lists):
            from trfcore.formats.tables.stations import read_station_list

            codes += read_station_list(Path(path))
        return sorted(set(codes))

    def _read_edits(self, action: str) -> list[tuple[str, str, str, float, float, str]]:
        config, rows = self._settings.config, []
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
                rows.append((technique, centre, row.code, row.start, row.end, origin))
        return rows

    def edits(self, action: str, technique: str) -> list[tuple[str, str, float, float, str]]:
        """The rows to `exclude` or `keep` in a technique. Those for its only centre name none."""
        centres = self._settings.config.techniques[technique].centres
        return [
            (centre if len(centres) > 1 else "", code, start, end, origin)
            for name, centre, code, start, end, origin in self._edits[action]
            if name in ("", technique) and centre in ("", *centres)
        ]


def _known(path: str, row: pd.Series, column: str, names: list[str]) -> str:
    given = getattr(row, column)
    if (
        name := next((each for each in ("", *names) if each.lower() == given.lower()), None)
    ) is None:
        raise InputError(
            path, f"there is no {column} '{given}'; the config has {', '.join(names)}", row.line
        )
    return name
