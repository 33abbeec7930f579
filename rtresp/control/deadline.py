"""Calls code that might never return."""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

A = TypeVar("A")
R = TypeVar("R")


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
        try:
            result = self._results.get(timeout=self._seconds)
        except Empty:
            raise TimeoutError(f"no answer within {self._seconds:g} s") from None
        if isinstance(result, Exception):
            raise result
        return result

    def _serve(self, function: Callable[[A], R]) -> None:
        while True:
            try:
                self._results.put(function(self._calls.get()))
            except Exception as error:
                self._results.put(error)
