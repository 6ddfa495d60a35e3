# The IVS's combined sessions: XA is mostly Monday's R1, and XE Thursday's R4.
# It was written from the archives' documentation and from published file names, and has not been
# tried against the archives. See the addresses with `trf fetch ivs.yaml --dry-run`.
# Holidays move sessions, so every day is asked for, and most are listed as missing.
# CDDIS needs an Earthdata login in ~/.netrc, under `machine urs.earthdata.nasa.gov`.
name: IVS sessions
reference_epoch: 2021.0
techniques:
  vlbi:
    stack: {datum: {origin: internal, scale: internal, orientation: internal}}
    centres:
      IVS:
        download:
          - url: https://cddis.nasa.gov/archive/vlbi/ivsproducts/daily_sinex/ivs2020a/{yy}{mon}{dd}XA_ivs2020a.snx.gz
            start: 2020-01-01
            end: 2021-12-31
            to: data/ivs
          - url: https://cddis.nasa.gov/archive/vlbi/ivsproducts/daily_sinex/ivs2020a/{yy}{mon}{dd}XE_ivs2020a.snx.gz
            start: 2020-01-01
            end: 2021-12-31
            to: data/ivs
