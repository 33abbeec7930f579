"""Tells the user that a long wait is the compiler's, and comes only once."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

log = logging.getLogger("rtresp")


@cache
def announce() -> None:
    """Log a line when this process first compiles a kernel. It imports numba."""
    from numba.core import event

    class FirstCompilation(event.Listener):  # type: ignore[misc]
        has_begun = False

        def on_start(self, _: object) -> None:
            if not self.has_begun:
                self.has_begun = True
                log.info("compiling the kernels; later runs load them from disk")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", FirstCompilation())


@contextmanager
def elsewhere(patience_s: float = 3.0) -> Iterator[None]:
    """For a wait on other processes, whose compiling shows only in the time that they take."""
    text = "preparing the kernels; the first run compiles them, and later runs load them"
    timer = threading.Timer(patience_s, log.info, [text])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
