# The reference's origin, and the scale from the sessions' parameters. See docs/vlbi-four-ways.md; the data are simulated.
name: 3-internal-scale
reference_epoch: 2005.5
reference_frame: {file: data/reference.snx}
cache: cache
techniques:
  vlbi:
    centres:
      vla: {files: "data/vlbi/vla/*"}
    stack:
      method: helmert
      datum: {origin: reference, scale: internal}
