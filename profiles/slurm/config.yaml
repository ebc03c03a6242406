# snakemake --workflow-profile slurm. docs/2-workflow/cluster.md explains the account, partition and the rest.
__use_yte__: true
__definitions__:
  - import importlib.util, sys
  - |
    if not importlib.util.find_spec("snakemake_executor_plugin_slurm"):
        sys.exit("Error: The SLURM profile needs a plugin: pip install snakemake-executor-plugin-slurm")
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

# Short jobs share a submission. Each takes the one `turn`, so they run one after another.
resources:
  turn: 1
set-resource-scopes:
  turn: local
groups: # the tests of a data set NAME are in the group tests_NAME
  clean: rows
  feature_group: rows
  replicate: replications
group-components: # jobs per submission; the tests of your own data sets go one by one
  tests_p53: 8
  tests_credit: 12
  tests_credit_adjusted: 12
  replications: 5
