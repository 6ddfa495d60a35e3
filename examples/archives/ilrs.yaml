# The ILRS's primary combination: seven-day arcs, of which those of Saturdays do not overlap.
# It was written from the archives' documentation and from published file names, and has not been
# tried against the archives. See the addresses with `trf fetch ilrs.yaml --dry-run`.
# The version in the names changes with the series. Ask the archive for that of other years.
name: ILRSA weekly
reference_epoch: 2021.0
techniques:
  slr:
    stack: {datum: {origin: internal, scale: internal, orientation: internal}}
    centres:
      ILRSA:
        download:
          url: ftp://edc.dgfi.tum.de/pub/slr/products/pos+eop/{yyyy}/{yy}{mm}{dd}/ilrsa.pos+eop.{yy}{mm}{dd}.v170.snx.gz
          start: 2020-01-04
          end: 2021-12-25
          step_days: 7
          to: data/ilrsa
