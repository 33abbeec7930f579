"""ZeroMQ's threads do not survive a fork, so a child that used its parent's sockets would hang."""

import os
from collections.abc import Callable

from rtresp.errors import RtrespError


class Maker:
    """The process in which this was made."""

    def __init__(self) -> None:
        self._pid = os.getpid()

    @property
    def is_here(self) -> bool:
        return os.getpid() == self._pid

    def check(self) -> None:
        if not self.is_here:
            raise RtrespError(
                f"this end of the bus belongs to process {self._pid}; make a new one after a fork"
            )

    def clean_up(self, action: Callable[[], object]) -> None:
        """A child must not close or remove what its parent still uses."""
        if self.is_here:
            action()
