"""Make sure that clean-up code runs when the process is told to end."""

import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

log = logging.getLogger(__name__)

# SIGHUP is what a dropped SSH connection sends.
TERMINATING = tuple(each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP"))


@contextmanager
def handling(
    signals: Iterable[signal.Signals], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        signals = ()
    previous = {each: signal.signal(each, handler) for each in signals}
    try:
        yield
    finally:
        for each, earlier in previous.items():
            signal.signal(each, earlier)


def exit_on_termination() -> AbstractContextManager[None]:
    """Unwind the stack as Ctrl-C does, unless the caller (or nohup) has chosen otherwise."""

    def unwind(number: int, _: FrameType | None) -> None:
        log.warning("Stopping on %s", signal.Signals(number).name)
        raise SystemExit(128 + number)

    return handling([s for s in TERMINATING if signal.getsignal(s) is signal.SIG_DFL], unwind)


def uninterrupted() -> AbstractContextManager[None]:
    """For short clean-up that a second Ctrl-C must not leave half done."""
    return handling((signal.SIGINT, *TERMINATING), lambda *_: None)
