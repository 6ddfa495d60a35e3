"""The targets of `trf run`."""


rule all:
    default_target: True
    localrule: True
    input:
        PLAN.outputs_for("all"),


for target in ("ingest", "epochs", "stacks", "frame"):

    rule:
        name:
            target
        localrule: True
        input:
            PLAN.outputs_for(target),
