# snakemake --profile profiles/generic
# Written for PBS Pro; for another scheduler, change the three commands.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -j oe -o .snakemake/log/
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb
  -l walltime=$(({resources.runtime} * 60))
# The Snakefile sets BISPOLES_ROOT to its own folder.
cluster-generic-status-cmd: sh "${BISPOLES_ROOT:-.}/profiles/generic/status.sh"
cluster-generic-cancel-cmd: qdel
jobs: 200
retries: 2  # with more memory and time on each attempt
latency-wait: 60
