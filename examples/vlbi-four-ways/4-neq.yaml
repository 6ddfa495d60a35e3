# The normal equations added as they are. See docs/vlbi-four-ways.md; the data are simulated.
name: 4-neq
reference_epoch: 2005.5
reference_frame: {file: data/reference.snx}
cache: cache
techniques:
  vlbi:
    centres:
      vla: {files: "data/vlbi/vla/*"}
    stack:
      method: neq
      datum: {origin: reference}
