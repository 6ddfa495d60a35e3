# Stacking each technique along time.


# Add one chunk's epochs into normal sums. After a detection, this is done again with its breaks.
use rule planned_job as accumulate with:
    input:
        solutions=made_by("combine_centres", "ingest_files"),
        detections=made_by("detection"),
    output:
        sums="cache/accumulate/{technique}/{chunk}.{key}.h5",


# Search a technique's series for breaks, and fit post-seismic terms, if the config asks for it.
use rule planned_job as detection with:
    input:
        sums=made_by("accumulate"),
    output:
        detections="cache/detection/{technique}.{key}.h5",


# Reject outliers, and estimate a technique's positions and velocities.
use rule planned_job as stack with:
    input:
        sums=made_by("accumulate"),
        solutions=made_by("combine_centres", "ingest_files"),
        detections=made_by("detection"),
    output:
        stack="cache/stack/{technique}.{key}.h5",


# Take a ready frame as a technique's stack.
use rule planned_job as ready_frame with:
    output:
        stack="cache/ready_frame/{technique}.{key}.h5",


# Write a technique's frame and tables.
use rule planned_job as export_stack with:
    input:
        stack=made_by("stack", "ready_frame"),
        solutions=made_by("combine_centres", "ingest_files"),
        detections=made_by("detection"),
    output:
        results=of_technique("export_stack"),
