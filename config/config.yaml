# A trfcore campaign. Paths are relative to this file; commented values are the defaults.
# `trf run config.yaml --dry-run` checks it and says what would run.

name: my-frame
reference_epoch: 2020.0          # decimal year of the frame's positions

reference_frame:                 # lends the orientation, and whatever else is set to `reference`
  file: reference.snx
  # stations: [ALGO, WTZR, YAR2] # the core; default: every usable common station

models:
  discontinuities: []            # SINEX files with SOLUTION/DISCONTINUITY
  psd: []                        # post-seismic models
  periods_days: [365.25]         # estimated where a station's series is long enough

techniques:                      # gnss, slr, vlbi, doris; any other name states its `kind`
  gnss:
    centres:
      cod: {files: "gnss/cod/*.snx.gz"}
      # esa: {files: "gnss/esa/**/*.snx.gz", constraints: auto}   # or free, removable, minimum, loose
    # stack:
    #   method: helmert          # parameters per epoch; `neq` adds the normal equations as they are
    #   datum: {origin: reference, scale: reference, orientation: reference}   # or internal, observed
  # slr:
  #   centres:
  #     ilrsa: {files: "slr/*.snx.gz"}

# outliers: {enabled: true, threshold: 4.0}

# With two techniques or more:
# ties: {files: "ties/*.snx"}
# datum: {origin: [slr], scale: [slr, vlbi]}   # techniques whose mean defines it, or `reference`

# assessment: {frames: [ITRF2020_GNSS.SSC.txt], c04: eopc04.csv, hindcast: 2018.0}

# output: {covariance: full}     # `blocks` keeps frame.snx small for very large frames
# cache: ../cache                # share intermediate files with other campaigns
