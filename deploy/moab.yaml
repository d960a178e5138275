# Workers as Moab jobs:  spider-dask discover DATA --out RUN --cluster moab.yaml
# Add --dry-run to read the job script first. slurm.yaml explains the keys that all share.
format: 1

jobs: 4

jobqueue:
  moab:
    cores: 16
    memory: 32GB
    walltime: "01:00:00"
    resource-spec: nodes=1:ppn=16,mem=32gb  # keep it in step with cores and memory
    # queue: batch
    # account: my-project

    job-extra-directives:
      - -V

    local-directory: ${TMPDIR:-/tmp}
    # interface: ib0
