#!/usr/bin/env bash
# Runs spider-dask itself as a job, for sites that forbid long processes on login nodes.
# It submits the worker jobs, so compute nodes must be allowed to call sbatch.
# With the environment active:
#
#     sbatch driver.sbatch discover DATA --out RUN --cluster slurm.yaml
#
# If its time runs out, submit the same line again and the run goes on.

#SBATCH --job-name=spider-driver
#SBATCH --output=spider-driver-%j.log
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=24:00:00
# A minute's notice, to cancel the worker jobs.
#SBATCH --signal=B:TERM@60

# Worker jobs would inherit this job's share of memory and cores.
unset "${!SLURM_MEM_@}" "${!SLURM_CPU@}"

# With exec, the signal reaches spider-dask and not this shell.
exec spider-dask "$@"
