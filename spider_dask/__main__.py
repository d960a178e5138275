import sys

from spider_dask.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
