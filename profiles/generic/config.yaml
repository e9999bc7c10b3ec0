# snakemake --profile profiles/generic
# Written for PBS Pro; for another scheduler, change the three commands.
# Each site names the resource of a node's own disk itself; put your site's name for `:scratch=`.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -j oe -o .snakemake/log/
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb$(test {resources.scratch_mb} -eq 0
  || echo :scratch={resources.scratch_mb}mb)
  -l walltime=$(({resources.runtime} * 60))
# The Snakefile sets BISPOLES_ROOT to its own folder.
cluster-generic-status-cmd: sh "${BISPOLES_ROOT:-.}/profiles/generic/status.sh"
cluster-generic-cancel-cmd: qdel
default-resources:  # for rules of your own
  scratch_mb: 0
jobs: 200
retries: 2  # with more memory and time on each attempt
latency-wait: 60
