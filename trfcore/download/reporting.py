"""A fetch as the user sees it: its progress, and each file that did not come."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from trfcore.config.downloads import Download
from trfcore.download.fetching import ABSENT, Limits, Wanted, fetch, wanted_files
from trfcore.errors import TrfError

#: A log, which cannot show a bar, gets a line after so many files.
_FILES_PER_LINE = 100


def _with_progress(files: Sequence[Wanted], limits: Limits) -> dict[Wanted, str]:
    console, causes = Console(stderr=True), {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar,
        closing(fetch(files, limits)) as outcomes,
    ):
        task = bar.add_task("Fetching", total=len(files))
        for file, cause in outcomes:
            causes[file] = cause
            bar.advance(task)
            if bar.disable and len(causes) % _FILES_PER_LINE == 0:
                print(f"{len(causes)} of {len(files)}", flush=True)
    return causes


def fetch_and_report(
    centres: Mapping[str, Sequence[Download]], limits: Limits, dry_run: bool = False
) -> None:
    """Fetch what the folders lack. A day that the archive lacks is listed, and is no error."""
    if not centres:
        print("Nothing to fetch: no centre of the config has a `download`.")
        return
    files = wanted_files(centres)
    lacking = [each for each in files if not each.is_there]
    print(f"{len(lacking)} of {len(files)} file(s) to fetch", flush=True)
    if dry_run:
        for each in lacking:
            print(f"  {each.url} -> {each.path}")
        return
    causes, by_centre = _with_progress(lacking, limits), defaultdict(list)
    for each in files:
        by_centre[each.centre].append(each)
    for centre, own in by_centre.items():
        _report(centre, own, causes)
    if failed := sum(cause not in ("", ABSENT) for cause in causes.values()):
        raise TrfError(f"{failed} file(s) failed. The others are kept; run again to get the rest")
    for centre, own in by_centre.items():
        if all(causes.get(each) == ABSENT for each in own):
            raise TrfError(f"the archive has none of the files of {centre}. Check its url and days")


def _report(centre: str, files: Sequence[Wanted], causes: Mapping[Wanted, str]) -> None:
    by_cause = defaultdict(list)
    for each in files:
        by_cause[causes.get(each)].append(each)
    there, fetched = (len(by_cause.pop(cause, [])) for cause in (None, ""))
    missing = len(by_cause.get(ABSENT, []))
    print(
        f"{centre}: {fetched} fetched, {there} there already, {missing} missing, "
        f"{len(files) - there - fetched - missing} failed"
    )
    for cause, own in by_cause.items():
        print(f"  {'Missing' if cause == ABSENT else 'Failed'}: {cause}")
        for each in own:
            print(f"    {each.day}  {each.url}")
