# Origin and scale from the sessions' own parameters. See docs/vlbi-four-ways.md; the data are simulated.
name: 1-internal
reference_epoch: 2005.5
reference_frame: {file: data/reference.snx}
cache: cache
techniques:
  vlbi:
    centres:
      vla: {files: "data/vlbi/vla/*"}
    stack:
      method: helmert
      datum: {origin: internal, scale: internal}
