# One machine. `trf run` uses this profile unless it is given another.

# The default scheduler checks every waiting job's inputs in every round.
scheduler: greedy
scheduler-subsample: 8

# Content keys decide what is due, so Snakemake need not take checksums of each job's inputs.
max-checksum-file-size: "0"
