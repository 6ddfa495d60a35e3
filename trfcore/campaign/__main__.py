"""A job that starts by itself: `python -m trfcore.campaign JOB_NAME THREADS`, in the results folder."""

import os
import sys

from trfcore.campaign.job import run_job

if __name__ == "__main__":
    # Tearing down numpy, pandas and h5py takes as long as a small job's work.
    os._exit(0 if run_job(sys.argv[1], int(sys.argv[2])) else 1)
