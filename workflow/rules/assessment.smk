# Judging the frame. The config says which of these a run asks for.


rule assess_hindcast:
    """Stack a technique up to a cut-off, and predict its later epochs."""
    input:
        planned_inputs("assess_hindcast"),
    output:
        expand("{{technique}}/{name}", name=outputs.RESULTS["assess_hindcast"]),
    log:
        "logs/assess_hindcast.{technique}.log",
    conda:
        "../envs/trfcore.yaml"
    threads: planned_threads("assess_hindcast")
    resources:
        mem_mb=planned("assess_hindcast", "mem_mb"),
        runtime=planned("assess_hindcast", "runtime"),
    params:
        key=planned_key("assess_hindcast"),
    shell:
        'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/assess_hindcast.py" assess_hindcast.{wildcards.technique} {threads} 2>{log}'


for assessment, tables in [it for it in outputs.RESULTS.items() if "assessment" in it[1][0]]:

    rule:
        name:
            assessment
        input:
            planned_inputs(assessment),
        output:
            tables,
        log:
            f"logs/{assessment}.log",
        conda:
            "../envs/trfcore.yaml"
        threads: planned_threads(assessment)
        resources:
            mem_mb=planned(assessment, "mem_mb"),
            runtime=planned(assessment, "runtime"),
        params:
            key=planned_key(assessment),
            job=assessment,
        shell:
            'exec "$TRF_PYTHON" -P "$TRF_SCRIPTS/{params.job}.py" {params.job} {threads} 2>{log}'
