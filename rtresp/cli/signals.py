"""What Ctrl-C, SIGTERM and a hang-up do to a command."""

import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

INTERRUPTED = 130
"""The exit status of a command that was stopped short of its result."""


def ending_at_once() -> AbstractContextManager[None]:
    """For start-up: there is nothing to flush, and the compiler is deaf to KeyboardInterrupt."""
    return _handled_by(signal.SIG_DFL)


def stopping(*stops: Callable[[], None]) -> AbstractContextManager[None]:
    """A signal calls `stops`, so that the run can flush. One more, a second later, ends it."""
    first_at = math.inf

    def handle(number: int, _: object) -> None:
        nonlocal first_at
        first_at = min(first_at, time.monotonic())
        for stop in stops:
            stop()
        # Wrappers such as `timeout` deliver one signal twice, which is not impatience.
        if time.monotonic() > first_at + 1 and number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    return _handled_by(handle)


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    previous = {each: signal.signal(each, handler) for each in numbers}
    try:
        yield
    finally:
        for each, old in previous.items():
            signal.signal(each, old)
