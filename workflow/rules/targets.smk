"""The targets: ingest, epochs, stacks, frame and all. The last is the default."""

for target in PLAN.targets:

    rule:
        name:
            target
        localrule: True
        input:
            PLAN.outputs_for(target),
