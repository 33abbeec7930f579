"""Standard output and error behind queues, so that no terminal, pipe or disk holds up therapy."""

import io
import logging
import os
import select
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from pathlib import Path
from typing import Any, TextIO, cast

MAX_QUEUED = 4 * 2**20
"""Characters that wait for each stream. Beyond it the oldest lines go."""
LAST_WORDS_S = 2.0
"""How long a stream may take nothing before a run that was told to stop gives up on it."""

_BATCH = 4096  # characters a write, so that a slow reader is seen to be reading

log = logging.getLogger("rtresp")


class Spool:
    """Stands in for `stream`. A thread writes whole lines to it, so `write` never fails."""

    def __init__(self, stream: TextIO, name: str) -> None:
        self.failure: OSError | None = None
        """The first that the stream raised. Later lines are still tried."""
        self.waits_while: Callable[[], bool] = lambda: False
        """While this holds, a full queue makes `write` wait instead of dropping lines."""
        self.around_write: Callable[[str], AbstractContextManager[object]] = nullcontext
        self._stream, self._name = stream, name
        self._descriptor = _descriptor(stream)
        self._lines: deque[str] = deque()
        self._unfinished = ""
        self._queued = self._dropped = self._in_hand = 0
        self._is_mid_line = self._is_closed = False
        self._changed = threading.Condition()
        stream.flush()
        threading.Thread(target=self._serve, name="rtresp-output", daemon=True).start()

    @property
    def has_lost_output(self) -> bool:
        """Writing failed, and not because a reader such as `head` had had enough."""
        return bool(self.failure) and not isinstance(self.failure, BrokenPipeError)

    def write(self, text: str) -> int:
        with self._changed:
            while self._queued > MAX_QUEUED and self._is_patient():
                self._changed.wait(0.1)
            *lines, self._unfinished = (self._unfinished + text).split("\n")
            for line in lines:
                self._queue(line + "\n")
            if len(self._unfinished) > _BATCH:
                self.flush()
            while self._queued > MAX_QUEUED and not self._is_patient():
                self._queued -= len(self._lines.popleft())
                self._dropped += 1
        return len(text)

    def flush(self) -> None:
        with self._changed:
            if self._unfinished:
                self._queue(self._unfinished)
                self._unfinished = ""

    def close(self, patience_s: float | None = None) -> None:
        """Wait for what is queued, for as long as the stream takes some within `patience_s`."""
        self.flush()
        with self._changed:
            while (self._lines or self._in_hand) and self._changed.wait(patience_s):
                pass
            self._dropped += len(self._lines) + self._in_hand
            self._lines.clear()
            self._is_closed = True
            self._changed.notify_all()
        self._own_up()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _is_patient(self) -> bool:
        return self.waits_while() and not self.failure

    def _queue(self, line: str) -> None:
        self._lines.append(line)
        self._queued += len(line)
        self._changed.notify_all()

    def _serve(self) -> None:
        while batch := self._next_batch():
            try:
                with self.around_write(batch):
                    self._put(batch)
            except OSError as error:
                is_first, self.failure = not self.failure, self.failure or error
                if is_first and self.has_lost_output:
                    log.warning("cannot write to %s: %s", self._name, error.strerror or error)
                with self._changed:
                    self._dropped += self._in_hand
            else:
                self._own_up()

    def _next_batch(self) -> str:
        with self._changed:
            self._in_hand = 0
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._lines or self._is_closed)
            batch, size = [], 0
            while self._lines and size < _BATCH:
                batch.append(self._lines.popleft())
                size += len(batch[-1])
            self._queued, self._in_hand = self._queued - size, len(batch)
            return "".join(batch)

    def _put(self, text: str) -> None:
        if self._descriptor is None:
            self._stream.write(text)
            self._stream.flush()
            return
        # Past the stream's own buffer, whose lock a blocked thread would keep when Python exits.
        data = text.encode(self._stream.encoding, "backslashreplace")
        if self._is_mid_line:  # a full disk cut the last line short
            os.write(self._descriptor, b"\n")
        while data:
            try:
                count = os.write(self._descriptor, data)
            except BlockingIOError:
                select.select([], [self._descriptor], [])
                continue
            self._in_hand -= data.count(b"\n", 0, count)
            self._is_mid_line = count < len(data) and data[count - 1 : count] != b"\n"
            data = data[count:]

    def _own_up(self) -> None:
        with self._changed:
            dropped, self._dropped = self._dropped, 0
        if dropped and not isinstance(self.failure, BrokenPipeError):
            log.warning("%d lines were dropped, because %s did not take them", dropped, self._name)


@contextmanager
def spooled(is_hurried: Callable[[], bool]) -> Iterator[Spool]:
    """Queue all that is printed or logged, by a user's policy too. Yields standard output.

    Leaving waits for the queues to empty; if `is_hurried`, only while they are being read.
    """
    with ExitStack() as stack:
        if sys.stderr is None:  # it was closed
            stack.enter_context(redirect_stderr(stack.enter_context(Path(os.devnull).open("w"))))
        out = errors = Spool(sys.stdout, "standard output")
        if not _is_one_file(sys.stdout, sys.stderr):  # or one queue keeps their order
            errors = Spool(sys.stderr, "standard error")
        stack.enter_context(diverting_errors(cast(TextIO, errors)))
        stack.enter_context(redirect_stdout(cast(TextIO, out)))
        try:
            yield out
        finally:
            for spool in dict.fromkeys([out, errors]):
                spool.close(LAST_WORDS_S if is_hurried() else None)


@contextmanager
def diverting_errors(stream: TextIO) -> Iterator[None]:
    """Send standard error to `stream`, and with it the log."""
    with ExitStack() as stack:
        for handler in log.handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr:
                stack.callback(handler.setStream, handler.setStream(stream))
        stack.enter_context(redirect_stderr(stream))
        yield


def _descriptor(stream: TextIO) -> int | None:
    with suppress(io.UnsupportedOperation):
        return stream.fileno()
    return None


def _is_one_file(first: TextIO, second: TextIO) -> bool:
    one, other = _descriptor(first), _descriptor(second)
    return one is not None and other is not None and os.path.sameopenfile(one, other)
