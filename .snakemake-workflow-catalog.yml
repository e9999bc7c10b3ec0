usage:
  mandatory-flags:
    desc: No flag is needed. Install bispoles beside Snakemake first, since the Snakefile imports it.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
