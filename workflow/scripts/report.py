"""The report, from the results as the user has them."""

from pathlib import Path

from trfcore.campaign.job import Job
from trfcore.report.page import write_report


def main(job: Job) -> None:
    write_report(Path(), job.output("report.html"), job.output("index.csv"), job.map)
