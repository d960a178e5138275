# One environment for the driver and the workers, on a file system that every node mounts:
#
#     conda env create --file deploy/environment.yml
#     conda activate spider-dask
name: spider-dask
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - pip:
      # This repository, relative to this file; pyproject.toml lists what it needs.
      - ..
