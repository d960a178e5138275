# Workers as Slurm jobs:  spider-dask discover DATA --out RUN --cluster slurm.yaml
# Add --dry-run to read the job script first.
format: 1

jobs: 4     # kept in the queue; one that ends is replaced
wait: 2h    # give up after this long without any worker

# From here on the names are dask-jobqueue's.
jobqueue:
  slurm:
    cores: 16             # of one job, which runs a worker on each
    memory: 32GB          # of one job; 1 to 2 GB a core is enough
    walltime: "01:00:00"  # short jobs start sooner, and workers retire in time
    # queue: compute
    # account: my-project

    # Further #SBATCH lines.
    # job-extra-directives:
    #   - --qos=normal

    # Workers use the Python that runs spider-dask. These lines run before them.
    # job-script-prologue:
    #   - module load openssl

    local-directory: ${TMPDIR:-/tmp}  # scratch on the node itself
    log-directory: spider-dask-logs
    shared-temp-directory: "~"        # holds the TLS credentials; every node must see it

    # If workers cannot reach the scheduler, name the networks (`ip -brief address` lists them).
    # interface: ib0      # on compute nodes
    # scheduler-options:
    #   interface: eth1   # where spider-dask runs, if that differs
