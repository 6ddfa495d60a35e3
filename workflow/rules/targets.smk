# The targets of `trf run` that stop short of `all`.


for target in ("ingest", "epochs", "stacks", "frame"):

    rule:
        name:
            target
        input:
            PLAN.outputs_for(target),
        localrule: True
