# The workflow is workflow/Snakefile, where Snakemake's catalogue looks for it.


include: "workflow/Snakefile"


# Snakemake takes no default target from an included file.
workflow.default_target = "all"
