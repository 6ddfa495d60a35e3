# The IDS's weekly combination, series 16. A file is named after its week's Sunday.
# It was written from the archives' documentation and from published file names, and has not been
# tried against the archives. See the addresses with `trf fetch ids.yaml --dry-run`.
# CDDIS needs an Earthdata login in ~/.netrc, under `machine urs.earthdata.nasa.gov`.
name: IDS weekly
reference_epoch: 2020.0
techniques:
  doris:
    stack: {datum: {origin: internal, scale: internal, orientation: internal}}
    centres:
      IDS:
        download:
          url: https://cddis.nasa.gov/archive/doris/products/sinex_series/idswd/ids{yy}{doy}wd16.snx.Z
          start: 2019-01-06
          end: 2020-12-27
          step_days: 7
          to: data/ids
