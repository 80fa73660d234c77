# snakemake --profile profiles/slurm
# Needs snakemake-executor-plugin-slurm, and a file system that the nodes share.
executor: slurm
jobs: 200
latency-wait: 60
retries: 2 # each retry doubles the job's memory and run time
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
