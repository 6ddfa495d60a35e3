# Every other rule inherits from this one, and runs the script of its name in ../scripts.
# `PLAN.complete` adds what needs the heir's name: its log, its params and its cluster group.
rule planned_job:
    log:
        [],
    wildcard_constraints:
        technique=r"[\w-]+",
        centre=r"[\w-]+",
        chunk=r"\w+",
        key=r"[0-9a-f]{20}",
    conda:
        "../envs/trfcore.yaml"
    threads: PLAN.threads
    resources:
        mem_mb=PLAN.resource("mem_mb"),
        runtime=PLAN.resource("runtime"),
    shell:
        JOB_COMMAND
