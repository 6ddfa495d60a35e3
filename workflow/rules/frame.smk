# Combining the techniques, and writing the frame.


# Compare the local ties with the stacks, and with a frame joined without ties.
use rule planned_job as export_ties with:
    input:
        stacks=made_by("stack", "ready_frame"),
    output:
        tie_check="tie_check.csv",


# Join the stacks through local ties and equal velocities (scripts/combine.py).
use rule planned_job as combine_techniques with:
    input:
        stacks=made_by("stack", "ready_frame"),
        tie_check=made_by("export_ties"),
    output:
        combination="cache/combine.{key}.h5",


# Write the frame and its tables: the combination's, or else the only stack's.
use rule planned_job as export_frame with:
    input:
        combination=made_by("combine_techniques"),
        stacks=made_by("stack", "ready_frame"),
        stack_results=made_by("export_stack"),
        solutions=made_by("combine_centres", "ingest_files"),
    output:
        results=RESULTS["export_frame"],


# Record the config, the inputs' checksums and the versions.
use rule planned_job as export_provenance with:
    input:
        frame=made_by("combine_techniques", "export_stack"),
    output:
        provenance="provenance.json",


# Follow the stations about the linear frame with a Kalman smoother, if the config asks for it.
use rule planned_job as epoch_frames with:
    input:
        frame=made_by("combine_techniques", "stack"),
        sums=made_by("accumulate"),
        solutions=made_by("combine_centres", "ingest_files"),
    output:
        results=RESULTS["epoch_frames"],
