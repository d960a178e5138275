# Workers as OAR jobs:  spider-dask discover DATA --out RUN --cluster oar.yaml
# Add --dry-run to read the job script first. slurm.yaml explains the keys that all share.
format: 1

jobs: 4

jobqueue:
  oar:
    cores: 16
    memory: 32GB
    walltime: "01:00:00"
    # queue: default
    # project: my-project

    # Memory is reserved only if this is your site's name for it, such as memcore.
    memory-per-core-property-name: not_applicable

    local-directory: ${TMPDIR:-/tmp}
    # interface: ib0
