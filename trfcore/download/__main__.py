"""What the rule `fetch` runs: `python -m trfcore.download SPANS`, with the spans as JSON."""

import json
import sys

from trfcore.config.downloads import Download
from trfcore.download.fetching import Limits
from trfcore.download.reporting import fetch_and_report
from trfcore.errors import TrfError

if __name__ == "__main__":
    centres = json.loads(sys.argv[1])
    try:
        spans = {name: list(map(Download.model_validate, own)) for name, own in centres.items()}
        fetch_and_report(spans, Limits())
    except (TrfError, OSError) as error:
        sys.exit(f"Error: {error}")
