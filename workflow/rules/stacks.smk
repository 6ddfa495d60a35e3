# Stacking each technique along time.


rule accumulate:
    """Sum one chunk's epochs into moments."""
    input:
        planned_inputs("accumulate"),
    output:
        "cache/accumulate/{technique}/{chunk}.{key}.h5",
    log:
        "logs/accumulate.{technique}.{chunk}.{key}.log",
    group:
        planned_group("accumulate")
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("accumulate")
    resources:
        mem_mb=planned("accumulate", "mem_mb"),
        runtime=planned("accumulate", "runtime"),
    params:
        key=planned_key("accumulate"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/accumulate.py" accumulate.{wildcards.technique}.{wildcards.chunk} {threads} 2>{log}'


rule detection:
    """Search a technique's series for breaks, and fit post-seismic terms."""
    input:
        planned_inputs("detection"),
    output:
        "cache/detection/{technique}.{key}.h5",
    log:
        "logs/detection.{technique}.{key}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("detection")
    resources:
        mem_mb=planned("detection", "mem_mb"),
        runtime=planned("detection", "runtime"),
    params:
        key=planned_key("detection"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/detection.py" detection.{wildcards.technique} {threads} 2>{log}'


rule stack:
    """Reject outliers, and estimate a technique's positions and velocities."""
    input:
        planned_inputs("stack"),
    output:
        "cache/stack/{technique}.{key}.h5",
    log:
        "logs/stack.{technique}.{key}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("stack")
    resources:
        mem_mb=planned("stack", "mem_mb"),
        runtime=planned("stack", "runtime"),
    params:
        key=planned_key("stack"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/stack.py" stack.{wildcards.technique} {threads} 2>{log}'


rule ready_frame:
    """Take a ready frame as a technique's stack."""
    input:
        planned_inputs("ready_frame"),
    output:
        "cache/ready_frame/{technique}.{key}.h5",
    log:
        "logs/ready_frame.{technique}.{key}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("ready_frame")
    resources:
        mem_mb=planned("ready_frame", "mem_mb"),
        runtime=planned("ready_frame", "runtime"),
    params:
        key=planned_key("ready_frame"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/ready_frame.py" ready_frame.{wildcards.technique} {threads} 2>{log}'


rule export_stack:
    """Write a technique's frame and tables."""
    input:
        planned_inputs("export_stack"),
    output:
        expand("{{technique}}/{name}", name=outputs.RESULTS["export_stack"]),
    log:
        "logs/export_stack.{technique}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("export_stack")
    resources:
        mem_mb=planned("export_stack", "mem_mb"),
        runtime=planned("export_stack", "runtime"),
    params:
        key=planned_key("export_stack"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/export_stack.py" export_stack.{wildcards.technique} {threads} 2>{log}'
