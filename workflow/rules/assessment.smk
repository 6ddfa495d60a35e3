# Judging the frame, as far as the config asks for it, and the report.


# Stack a technique up to a cut-off, and predict its later epochs.
use rule planned_job as assess_hindcast with:
    input:
        stack=made_by("stack"),
        sums=made_by("accumulate"),
        solutions=made_by("combine_centres", "ingest_files"),
        detections=made_by("detection"),
    output:
        tables=of_technique("assess_hindcast"),


# The frame that the following judge is the combination, or else the only stack.
use rule planned_job as assess_comparison with:
    input:
        frame=made_by("combine_techniques", "stack", "ready_frame"),
    output:
        tables=RESULTS["assess_comparison"],


use rule planned_job as assess_eop with:
    input:
        frame=made_by("combine_techniques", "stack", "ready_frame"),
    output:
        tables=RESULTS["assess_eop"],


use rule planned_job as assess_datum with:
    input:
        frame=made_by("combine_techniques", "stack", "ready_frame"),
    output:
        tables=RESULTS["assess_datum"],


use rule planned_job as assess_plates with:
    input:
        frame=made_by("combine_techniques", "stack", "ready_frame"),
    output:
        tables=RESULTS["assess_plates"],


use rule planned_job as assess_truth with:
    input:
        frame=made_by("combine_techniques", "stack", "ready_frame"),
    output:
        tables=RESULTS["assess_truth"],


use rule planned_job as assess_network with:
    input:
        combination=made_by("combine_techniques"),
        stacks=made_by("stack", "ready_frame"),
    output:
        tables=RESULTS["assess_network"],


use rule planned_job as assess_geocentre with:
    input:
        stacks=made_by("stack", "ready_frame"),
    output:
        tables=RESULTS["assess_geocentre"],


use rule planned_job as assess_spectra with:
    input:
        stacks=made_by("stack", "ready_frame"),
    output:
        tables=RESULTS["assess_spectra"],


use rule planned_job as assess_seasonal with:
    input:
        stacks=made_by("stack", "ready_frame"),
    output:
        tables=RESULTS["assess_seasonal"],


# Write one offline page about the frame.
use rule planned_job as report with:
    input:
        results=made_by(*RESULTS),
    output:
        page=report("report.html", caption="../report/page.rst", category="Frame"),
        figures="figures/index.csv",
