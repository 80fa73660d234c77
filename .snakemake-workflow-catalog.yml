# How the Snakemake workflow catalogue shows this workflow. config/README.md describes its config.
usage:
  mandatory-flags:
    desc: >-
      The config is checked by the driftdem package, so install it beside Snakemake first
      (`pip install .` in a clone). No flag is needed.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
