# Workers as Grid Engine jobs:  spider-dask discover DATA --out RUN --cluster sge.yaml
# Add --dry-run to read the job script first. slurm.yaml explains the keys that all share.
format: 1

jobs: 16

jobqueue:
  sge:
    cores: 1
    memory: 2GB
    walltime: "01:00:00"
    # queue: all.q
    # project: my-project

    # Cores and memory only size the workers. Ask for them too, by your site's names.
    # resource-spec: m_mem_free=2G
    # job-extra-directives:
    #   - -pe smp 1

    local-directory: ${TMPDIR:-/tmp}
    # interface: ib0
