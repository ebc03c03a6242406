# snakemake --workflow-profile slurm. docs/cluster.md explains the account, partition and the rest.
executor: slurm
jobs: 100
cores: 256 # caps `threads`; the default would be the login node's
local-cores: 2
retries: 2 # memory and runtime double each time
latency-wait: 60
keep-going: true
rerun-incomplete: true
nolock: true # the workflow holds a lock of its own, which a killed run does not leave behind
show-failed-logs: true
scheduler: greedy
default-resources:
  mem_mb: 1000
  runtime: 10
