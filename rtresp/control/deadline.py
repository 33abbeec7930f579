"""Calls code that might never return."""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

A = TypeVar("A")
R = TypeVar("R")

_SLICES = 10


class WithDeadline(Generic[A, R]):
    """Runs `function` on a daemon thread: an executor's threads would keep the process alive."""

    def __init__(self, function: Callable[[A], R], seconds: float) -> None:
        self._seconds = seconds
        self._calls: SimpleQueue[A] = SimpleQueue()
        self._results: SimpleQueue[R | Exception] = SimpleQueue()
        threading.Thread(target=self._serve, args=[function], daemon=True).start()

    def __call__(self, argument: A) -> R:
        """Raises what the function raises, or TimeoutError, after which it must not be called."""
        self._calls.put(argument)
        # In slices, so that time in which the whole process stood still is not held against it.
        for _ in range(_SLICES):
            try:
                result = self._results.get(timeout=self._seconds / _SLICES)
            except Empty:
                continue
            if isinstance(result, Exception):
                raise result
            return result
        raise TimeoutError(f"no answer within {self._seconds:g} s")

    def _serve(self, function: Callable[[A], R]) -> None:
        while True:
            try:
                self._results.put(function(self._calls.get()))
            except Exception as error:
                self._results.put(error)
