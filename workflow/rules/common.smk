# The plan of the campaign's jobs, and the look-ups into it that the rules share.

import sys
from pathlib import Path

# In a clone, the package beside the workflow is the one that runs, installed or not.
for folder in (Path(workflow.basedir), Path(workflow.basedir).parent):
    if (folder / "trfcore" / "campaign").is_dir():
        sys.path.insert(0, str(folder))

from trfcore.campaign import outputs
from trfcore.campaign.bridge import Bridge

PLAN = Bridge(workflow, config)
RESULTS = str(PLAN.results)


wildcard_constraints:
    technique=r"[\w-]+",
    centre=r"[\w-]+",
    chunk=r"\w+",
    key=r"[0-9a-f]{20}",


onsuccess:
    PLAN.finish()


onerror:
    PLAN.report_failure()


def planned_inputs(rule):
    # The key in a file's name says whether it is up to date; its time says nothing.
    return lambda wildcards: [ancient(path) for path in PLAN.job(rule, wildcards)["inputs"]]


def planned_key(rule):
    return lambda wildcards: PLAN.job(rule, wildcards)["key"]


def planned_threads(rule):
    return lambda wildcards: PLAN.threads(rule, wildcards)


def planned_group(rule):
    return lambda wildcards: PLAN.group(rule, wildcards)


def planned(rule, resource):
    # A job that failed may have run out of memory or time, so each retry doubles both.
    return lambda wildcards, attempt: PLAN.job(rule, wildcards)[resource] * 2 ** (attempt - 1)
