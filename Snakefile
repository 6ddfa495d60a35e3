"""From Analysis Centres' SINEX files to a terrestrial reference frame.

    snakemake --cores 2                                   the demo, on simulated data
    snakemake --cores 2 --configfile campaign.yaml        a campaign, into ./results
    snakemake --cores 2 --config campaign=FILE results=DIR

`trf run` starts this same workflow, with plainer messages.
"""

from snakemake.utils import min_version

min_version("9.12")


include: "workflow/rules/common.smk"


workdir: RESULTS


# Snakemake takes its default target from this file only.
rule all:
    localrule: True
    input:
        PLAN.outputs_for("all"),


include: "workflow/rules/targets.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/epochs.smk"
include: "workflow/rules/stacks.smk"
include: "workflow/rules/frame.smk"
include: "workflow/rules/report.smk"
