# Combining the centres at each epoch.


rule combine_centres:
    """Weigh, test and combine the centres at each epoch of one chunk."""
    input:
        planned_inputs("epochs"),
    output:
        "cache/epochs/{technique}/{chunk}.{key}.h5",
    log:
        "logs/epochs.{technique}.{chunk}.{key}.log",
    group:
        planned_group("epochs")
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("epochs")
    resources:
        mem_mb=planned("epochs", "mem_mb"),
        runtime=planned("epochs", "runtime"),
    params:
        key=planned_key("epochs"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/epochs.py" epochs.{wildcards.technique}.{wildcards.chunk} {threads} 2>{log}'


rule export_weights:
    """Write the centres' weights."""
    input:
        planned_inputs("export_weights"),
    output:
        "{technique}/weights.csv",
    log:
        "logs/export_weights.{technique}.log",
    group:
        planned_group("export_weights")
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("export_weights")
    resources:
        mem_mb=planned("export_weights", "mem_mb"),
        runtime=planned("export_weights", "runtime"),
    params:
        key=planned_key("export_weights"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/export_weights.py" export_weights.{wildcards.technique} {threads} 2>{log}'
