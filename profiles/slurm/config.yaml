# snakemake --profile profiles/slurm
executor: slurm
jobs: 200
retries: 2  # with more memory and time on each attempt
latency-wait: 60
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
