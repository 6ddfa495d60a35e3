"""Combining the techniques, and writing the frame."""


rule export_ties:
    """Compare the ties with the stacks, and with a frame joined without ties."""
    input:
        planned_inputs("export_ties"),
    output:
        "tie_check.csv",
    log:
        "logs/export_ties.log",
    threads: planned_threads("export_ties")
    resources:
        mem_mb=planned("export_ties", "mem_mb"),
        runtime=planned("export_ties", "runtime"),
    params:
        key=planned_key("export_ties"),
    shell:
        "{RUN}/export_ties.py export_ties {threads} 2>{log}"


rule combine_techniques:
    """Join the stacks through local ties and equal velocities."""
    input:
        planned_inputs("combine"),
    output:
        "cache/combine.{key}.h5",
    log:
        "logs/combine.{key}.log",
    threads: planned_threads("combine")
    resources:
        mem_mb=planned("combine", "mem_mb"),
        runtime=planned("combine", "runtime"),
    params:
        key=planned_key("combine"),
    shell:
        "{RUN}/combine.py combine {threads} 2>{log}"


rule export_frame:
    """Write the frame and its tables."""
    input:
        planned_inputs("export_frame"),
    output:
        FRAME_RESULTS,
    log:
        "logs/export_frame.log",
    threads: planned_threads("export_frame")
    resources:
        mem_mb=planned("export_frame", "mem_mb"),
        runtime=planned("export_frame", "runtime"),
    params:
        key=planned_key("export_frame"),
    shell:
        "{RUN}/export_frame.py export_frame {threads} 2>{log}"
