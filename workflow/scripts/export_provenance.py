"""What the results were made from."""

import json
import platform
from importlib.metadata import PackageNotFoundError, version

from trfcore import __version__
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import ProvenanceSettings

LIBRARIES = ("snakemake", "numpy", "scipy", "pandas", "h5py", "pyarrow", "matplotlib")


def version_of(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not in the job's environment"


def main(job: Job[ProvenanceSettings]) -> None:
    versions = {"trfcore": __version__, "python": platform.python_version()}
    record = {
        "versions": versions | {name: version_of(name) for name in LIBRARIES},
        "config": job.settings.config,
        "sha256_start": job.settings.input_files,
    }
    job.output("provenance.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
