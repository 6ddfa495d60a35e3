# One machine. `trf run` uses this profile unless it is given another.

# The default scheduler checks every waiting job's inputs in every round.
scheduler: greedy
scheduler-subsample: 8
