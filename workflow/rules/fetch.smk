# Download what the centres' `download` keys name and their folders lack, as `trf fetch` does.
# No rule depends on it, so the network is used only by `snakemake fetch`.
if PLAN.downloads:

    rule fetch:
        log:
            "logs/fetch.log",
        localrule: True
        conda:
            "../envs/trfcore.yaml"
        params:
            spans=lambda wildcards: PLAN.downloads,
        shell:
            '"$TRF_PYTHON" -P -m trfcore.download {params.spans:q} 2>&1 | tee {log}'
