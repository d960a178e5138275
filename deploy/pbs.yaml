# Workers as PBS jobs:  spider-dask discover DATA --out RUN --cluster pbs.yaml
# Add --dry-run to read the job script first. slurm.yaml explains the keys that all share.
format: 1

jobs: 4
wait: 2h

jobqueue:
  pbs:
    cores: 16
    memory: 32GB
    walltime: "01:00:00"
    # queue: workq
    # account: my-project

    # The #PBS -l line. It follows from cores and memory; Torque needs its own spelling.
    # resource-spec: nodes=1:ppn=16,mem=32gb

    # PBS gives a job none of your environment unless asked to.
    job-extra-directives:
      - -V

    local-directory: ${TMPDIR:-/tmp}
    # interface: ib0
