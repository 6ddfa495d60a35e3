# The IGS's daily combined solutions, across the change to long names in GPS week 2238.
# It was written from the archives' documentation and from published file names, and has not been
# tried against the archives. See the addresses with `trf fetch igs.yaml --dry-run`.
# CDDIS needs an Earthdata login in ~/.netrc, under `machine urs.earthdata.nasa.gov`.
name: IGS daily
reference_epoch: 2023.0
techniques:
  gnss:
    stack: {datum: {origin: internal, scale: internal, orientation: internal}}
    centres:
      IGS:
        download:
          - url: https://cddis.nasa.gov/archive/gnss/products/{gps_week}/igs{yy}P{gps_week}{dow}.snx.Z
            start: 2022-10-02
            end: 2022-11-26
            to: data/igs
          # The frame and the antenna models changed on this day too: list the jumps in
          # models.discontinuities before trusting a stack across it.
          - url: https://cddis.nasa.gov/archive/gnss/products/{gps_week}/IGS0OPSSNX_{yyyy}{doy}0000_01D_01D_SOL.SNX.gz
            start: 2022-11-27
            end: 2023-01-28
            to: data/igs
