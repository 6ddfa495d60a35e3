"""The files of each centre: those that `files` names, or else those that it downloads."""

import os

from trfcore.config.downloads import Download
from trfcore.config.reading import ConfigFile
from trfcore.errors import InputError


class NotFetchedError(InputError):
    """A centre's files have yet to be downloaded."""


def downloads(source: ConfigFile) -> dict[str, list[Download]]:
    """The spans of each centre that has any, with absolute folders."""
    return {
        f"{technique} {name}": [
            span.model_copy(update={"to": str(source.locate(span.to))}) for span in centre.download
        ]
        for technique, section in source.config.techniques.items()
        for name, centre in section.centres.items()
        if centre.download
    }


def centre_files(source: ConfigFile, technique: str, name: str) -> tuple[list[str], list[str]]:
    """A centre's files, and a note if some days of its downloads have none."""
    centre = source.config.techniques[technique].centres[name]
    key = ("techniques", technique, "centres", name)

    def not_fetched(error: InputError) -> NotFetchedError:
        advice = f"Run `trf fetch {source.path}` first, or Snakemake's rule `fetch`"
        return NotFetchedError(error.path, f"{error.cause}. {advice}", error.line)

    if centre.files:
        try:
            return source.files((*key, "files"), centre.files), []
        except InputError as error:
            raise (not_fetched(error) if centre.download else error) from None
    paths, lacking = list[str](), []
    for span in centre.download:
        folder, files = source.locate(span.to), span.files()
        names = set(os.listdir(folder)) if folder.is_dir() else set()  # noqa: PTH208
        if not any(each.name in names for each in files):
            cause = f"{folder} has none of the files from {span.start} to {span.end}"
            raise not_fetched(source.error((*key, "download"), cause))
        paths += [f"{folder}/{each.name}" for each in files if each.name in names]
        lacking += [each.day for each in files if each.name not in names]
    if not lacking:
        return list(dict.fromkeys(paths)), []
    note = (
        f"{name} lacks {len(lacking)} of the files that it downloads, between {min(lacking)} and "
        f"{max(lacking)}. `trf fetch` gets them, or lists those that the archive lacks too"
    )
    return list(dict.fromkeys(paths)), [note]
