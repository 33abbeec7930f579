"""Advisory locks on open files. Where the system has none, every lock is granted."""

from contextlib import suppress
from typing import IO, Any


def try_lock(file: IO[Any]) -> bool:
    """Hold `file` until it is closed or the process dies. False if another process holds it."""
    with suppress(ImportError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def wait_until_free(file: IO[Any]) -> None:
    """Wait for the holder of `file` to let go, without becoming the next."""
    with suppress(ImportError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_SH)
        fcntl.flock(file, fcntl.LOCK_UN)
