# The report.


rule report:
    """Write one offline page about the frame."""
    input:
        planned_inputs("report"),
    output:
        report("report.html", caption="../report/page.rst", category="Frame"),
        "figures/index.csv",
    log:
        "logs/report.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("report")
    resources:
        mem_mb=planned("report", "mem_mb"),
        runtime=planned("report", "runtime"),
    params:
        key=planned_key("report"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/report.py" report {threads} 2>{log}'
