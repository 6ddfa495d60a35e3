# The plan of the campaign's jobs, and the look-ups into it that the rules share.

import sys
from pathlib import Path

# In a clone, the package beside the workflow is the one that runs, installed or not.
CLONE = Path(workflow.snakefile).parents[2]
if (CLONE / "trfcore" / "campaign").is_dir():
    sys.path.insert(0, str(CLONE))

from trfcore.campaign.outputs import RESULTS, TARGETS
from trfcore.campaign.planned_jobs import PlannedJobs

PLAN = PlannedJobs(workflow, config)
JOB_COMMAND = 'exec "$TRF_PYTHON" -I -S "$TRF_START" {params.job} {threads} 2>{log}'


onsuccess:
    PLAN.finish()


onerror:
    PLAN.report_failure()


def made_by(*rules):
    # Those of the rules' files that the plan gives to a job, which may be none.
    # The key in a file's name says whether it is up to date; its time says nothing.
    return PLAN.input_function(rules, ancient)


def of_technique(rule):
    return expand("{{technique}}/{name}", name=RESULTS[rule])
