"""The report."""


rule report:
    """Write one offline page about the frame."""
    input:
        planned_inputs("report"),
    output:
        "report.html",
    log:
        "logs/report.log",
    threads: planned_threads("report")
    resources:
        mem_mb=planned("report", "mem_mb"),
        runtime=planned("report", "runtime"),
    params:
        key=planned_key("report"),
    shell:
        "{RUN}/report.py report {threads} 2>{log}"
