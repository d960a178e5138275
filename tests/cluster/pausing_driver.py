"""`spider-dask` with a task for each cutout, which stops itself in the middle of a chosen write.

Usage: pausing_driver.py PART_OF_PATH WRITES_TO_LET_PASS ARGUMENTS...
"""

import os
import signal
import sys
from itertools import count
from unittest import mock

from spider_dask.cli.main import main

if __name__ == "__main__":
    part, passing, *arguments = sys.argv[1:]
    writes = count()

    def pause(event, details):
        if event == "os.rename" and part in str(details[1]) and next(writes) == int(passing):
            os.kill(os.getpid(), signal.SIGSTOP)

    sys.addaudithook(pause)
    with mock.patch("spider_dask.integrals.plan._TASK_PIECES", 1):
        sys.exit(main(arguments))
