# Stacking each technique along time.


rule accumulate:
    """Sum one period's epochs into moments."""
    input:
        planned_inputs("accumulate"),
    output:
        "cache/accumulate/{technique}/{period}.{key}.h5",
    log:
        "logs/accumulate.{technique}.{period}.{key}.log",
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
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/accumulate.py" accumulate.{wildcards.technique}.{wildcards.period} {threads} 2>{log}'


rule survey:
    """Search a technique's series for breaks, and fit post-seismic terms."""
    input:
        planned_inputs("survey"),
    output:
        "cache/survey/{technique}.{key}.h5",
    log:
        "logs/survey.{technique}.{key}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("survey")
    resources:
        mem_mb=planned("survey", "mem_mb"),
        runtime=planned("survey", "runtime"),
    params:
        key=planned_key("survey"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/survey.py" survey.{wildcards.technique} {threads} 2>{log}'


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


rule adopt:
    """Take a ready frame as a technique's stack."""
    input:
        planned_inputs("adopt"),
    output:
        "cache/adopt/{technique}.{key}.h5",
    log:
        "logs/adopt.{technique}.{key}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("adopt")
    resources:
        mem_mb=planned("adopt", "mem_mb"),
        runtime=planned("adopt", "runtime"),
    params:
        key=planned_key("adopt"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/adopt.py" adopt.{wildcards.technique} {threads} 2>{log}'


rule export_stack:
    """Write a technique's frame and tables."""
    input:
        planned_inputs("export_stack"),
    output:
        expand("{{technique}}/{name}", name=outputs.STACK_RESULTS),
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
