# Format 1. Users have files like this one, so it must keep loading as it is.
format: 1
jobs: 3
wait: 45m
jobqueue:
  slurm:
    name: channel
    cores: 8
    processes: 4
    memory: 16GB
    walltime: 1:30:00
    queue: compute
    account: 0123
    job-extra-directives:
      - --qos=normal
    job_script_prologue:
      - module load python
    worker-extra-args: [--worker-port, "9000:9100"]
    death-timeout: 90
    local-directory: $TMPDIR
    log-directory: logs
    shared-temp-directory: keys
    scheduler-options:
      host: 127.0.0.1
      dashboard-address: 127.0.0.1:0
