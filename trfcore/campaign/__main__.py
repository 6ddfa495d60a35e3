"""A job that starts by itself: `python -m trfcore.campaign JOB_NAME THREADS`, in the results folder."""

import sys

from trfcore.campaign.job import run_job

if __name__ == "__main__":
    run_job(sys.argv[1], int(sys.argv[2]))
