# Workers as LSF jobs:  spider-dask discover DATA --out RUN --cluster lsf.yaml
# Add --dry-run to read the job script first. slurm.yaml explains the keys that all share.
format: 1

jobs: 4

jobqueue:
  lsf:
    cores: 16
    memory: 32GB
    walltime: "01:00"  # hours and minutes
    # queue: normal
    # project: my-project

    # The unit of the #BSUB -M line, if lsf.conf cannot be read.
    # lsf-units: mb

    local-directory: ${TMPDIR:-/tmp}
    # interface: ib0
