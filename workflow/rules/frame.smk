# Combining the techniques, and writing the frame.


rule export_ties:
    """Compare the ties with the stacks, and with a frame joined without ties."""
    input:
        planned_inputs("export_ties"),
    output:
        "tie_check.csv",
    log:
        "logs/export_ties.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("export_ties")
    resources:
        mem_mb=planned("export_ties", "mem_mb"),
        runtime=planned("export_ties", "runtime"),
    params:
        key=planned_key("export_ties"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/export_ties.py" export_ties {threads} 2>{log}'


rule combine_techniques:
    """Join the stacks through local ties and equal velocities."""
    input:
        planned_inputs("combine"),
    output:
        "cache/combine.{key}.h5",
    log:
        "logs/combine.{key}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("combine")
    resources:
        mem_mb=planned("combine", "mem_mb"),
        runtime=planned("combine", "runtime"),
    params:
        key=planned_key("combine"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/combine.py" combine {threads} 2>{log}'


rule export_frame:
    """Write the frame and its tables."""
    input:
        planned_inputs("export_frame"),
    output:
        outputs.RESULTS["export_frame"],
    log:
        "logs/export_frame.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("export_frame")
    resources:
        mem_mb=planned("export_frame", "mem_mb"),
        runtime=planned("export_frame", "runtime"),
    params:
        key=planned_key("export_frame"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/export_frame.py" export_frame {threads} 2>{log}'


rule export_provenance:
    """Record the config, the inputs' checksums and the versions."""
    input:
        planned_inputs("export_provenance"),
    output:
        "provenance.json",
    log:
        "logs/export_provenance.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("export_provenance")
    resources:
        mem_mb=planned("export_provenance", "mem_mb"),
        runtime=planned("export_provenance", "runtime"),
    params:
        key=planned_key("export_provenance"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/export_provenance.py" export_provenance {threads} 2>{log}'
