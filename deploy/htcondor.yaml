# Workers as HTCondor jobs:  spider-dask discover DATA --out RUN --cluster htcondor.yaml
# Add --dry-run to read the job script first. slurm.yaml explains the keys that all share.
format: 1

jobs: 16

jobqueue:
  htcondor:
    cores: 1
    memory: 2GB
    disk: 1GB

    # Further lines of the submit file.
    # job-extra-directives:
    #   accounting_group: my-project

    # There is no walltime. If your pool limits a job's time, let workers retire before that.
    # worker-extra-args: [--lifetime, 55m, --lifetime-stagger, 2m]

    # interface: ib0
