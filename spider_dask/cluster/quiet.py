"""Keep Dask's own log out of the user's way."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

NOISY_LOGGERS = ("distributed", "distributed.client", "bokeh", "tornado.application")


@contextmanager
def quiet_dask() -> Iterator[None]:
    """What matters reaches the user as a SpiderError. At level DEBUG, everything is shown."""
    loggers = [] if log.isEnabledFor(logging.DEBUG) else map(logging.getLogger, NOISY_LOGGERS)
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
