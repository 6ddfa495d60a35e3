usage:
  mandatory-flags:
    desc: Install the package first (`pip install .` in a clone). Without a config, the demo runs.
    flags: --configfile config/config.yaml
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
