"""`trf fetch`."""

from typing import Annotated

import typer

from trfcore.cli.options import Campaign, OverridingFiles, OverridingWords


def fetch(
    config: Campaign,
    connections: Annotated[int, typer.Option(min=1, max=32, help="Files to get at once.")] = 4,
    retries: Annotated[int, typer.Option(min=0, help="Further tries of a file that fails.")] = 4,
    timeout: Annotated[
        float, typer.Option(min=0.01, max=3600, help="Seconds of silence that fail a try.")
    ] = 30,
    pause: Annotated[
        float, typer.Option(min=0, help="Seconds before the first retry. It doubles with each.")
    ] = 1,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", "-n", help="List what is lacking, without the network.")
    ] = False,
    words: OverridingWords = None,
    files: OverridingFiles = None,
) -> None:
    """Download what the centres' `download` keys name and their folders lack.

    Logins come from `~/.netrc`. Example: `trf fetch config.yaml`
    """
    from trfcore.campaign.centre_files import downloads
    from trfcore.config.reading import read_config
    from trfcore.download.fetching import Limits
    from trfcore.download.reporting import fetch_and_report

    source = read_config(config, files or [], words or [])
    fetch_and_report(downloads(source), Limits(connections, retries, timeout, pause), dry_run)
