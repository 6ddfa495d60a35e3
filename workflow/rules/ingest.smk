# From SINEX files to free normal equations.


rule ingest_files:
    """Read one centre's files of one chunk, and remove their constraints."""
    input:
        planned_inputs("ingest"),
    output:
        "cache/ingest/{technique}/{centre}/{chunk}.{key}.h5",
    log:
        "logs/ingest.{technique}.{centre}.{chunk}.{key}.log",
    group:
        planned_group("ingest")
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("ingest")
    resources:
        mem_mb=planned("ingest", "mem_mb"),
        runtime=planned("ingest", "runtime"),
    params:
        key=planned_key("ingest"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/ingest.py" ingest.{wildcards.technique}.{wildcards.centre}.{wildcards.chunk} {threads} 2>{log}'
