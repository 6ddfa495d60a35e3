# The demo campaign. Its data are simulated: `trf demo` writes them, and a copy of this file, to
# the folder `simulated` in its results. Paths are relative to that copy.
name: demo
reference_epoch: 2021.5
reference_frame:
  file: reference.snx
models:
  discontinuities: [soln.snx]
  psd: [psd.snx]
  periods_days: [365.25]
techniques:
  gnss:
    centres:
      gna: {files: "gnss/gna/*.snx.gz"}
      gnb: {files: "gnss/gnb/*.snx.gz"}
      gnc: {files: "gnss/gnc/*.snx.gz"}
  slr:
    centres:
      sla: {files: "slr/sla/*.snx.gz"}
      slb: {files: "slr/slb/*.snx.gz"}
      slc: {files: "slr/slc/*.snx.gz"}
  vlbi:
    centres:
      vla: {files: "vlbi/vla/*.snx.gz"}
      vlb: {files: "vlbi/vlb/*.snx.gz"}
  doris:
    centres:
      doa: {files: "doris/doa/*.snx.gz"}
ties:
  files: "ties/*.snx"
datum:
  origin: [slr]
  scale: [slr, vlbi]
assessment:
  hindcast: 2022.0
  truth: truth/frame.csv
