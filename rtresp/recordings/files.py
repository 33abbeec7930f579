"""Bytes from a file, a zip or a pipe, gzipped or not, and messages that name their source."""

import gzip
import io
import logging
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self, cast

from rtresp.errors import InputError
from rtresp.recordings import archives

HEAD_BYTES = 4096
_GZIP = b"\x1f\x8b"


class Input:
    """A named source of bytes. `head` shows how it begins, even on a pipe."""

    def __init__(self, path: str | Path, *, is_folder: bool = False) -> None:
        self.path = Path(path)
        self.name = "standard input" if str(path) == "-" else str(path)
        self._said: set[str] = set()
        self._pipe: BinaryIO | None = None
        self.is_folder = is_folder or (str(path) != "-" and self.path.is_dir())
        """It has no bytes, and only lends its name to messages."""
        self.is_member = not self.is_folder and archives.is_member(self.path)
        """It lies in a zip file."""
        is_stored = self.is_folder or self.is_member or self.path.is_file()
        self.is_pipe = str(path) == "-" or not is_stored
        self.is_gzip = False
        self.head = b""
        with self.named_errors():
            if self.is_pipe:
                source = sys.stdin.buffer if str(path) == "-" else self.path.open("rb")
                start, stream = _look_ahead(source, len(_GZIP))
                self.is_gzip = start == _GZIP
                self.head, self._pipe = _look_ahead(self._unzipped(stream), HEAD_BYTES)
            elif not self.is_folder:
                with self._stored() as file:
                    self.is_gzip = file.read(len(_GZIP)) == _GZIP
                with self.open() as stream:
                    self.head = stream.read(HEAD_BYTES)

    @classmethod
    def in_memory(cls, name: str) -> Self:
        """For samples that no file holds. As with a pipe, there is nothing beside them."""
        origin = cls(name, is_folder=True)
        origin.is_folder, origin.is_pipe = False, True
        return origin

    def open(self) -> BinaryIO:
        if not self.is_pipe:
            if self.is_gzip and not self.is_member:
                return cast(BinaryIO, gzip.open(self.path))
            return self._unzipped(self._stored())
        if self._pipe is None:
            raise InputError("a pipe can be read only once; save it to a file")
        pipe, self._pipe = self._pipe, None
        return pipe

    def warn(self, text: str, topic: str = "") -> None:
        """Log a warning, unless one on this topic has been given already."""
        if (topic or text) not in self._said:
            self._said.add(topic or text)
            logging.getLogger("rtresp").warning("%s: %s", self.name, text)

    def note(self, text: str) -> None:
        """Say how it is being read, where that is no cause for doubt."""
        logging.getLogger("rtresp").info("%s: %s", self.name, text)

    @contextmanager
    def named_errors(self) -> Iterator[None]:
        """Turn every failure to read into an InputError that names the file."""
        try:
            yield
        except NamedError:
            raise
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile):
            packing = "gzip" if self.is_gzip else "zip"
            raise NamedError(f"{self.name}: the {packing} data is damaged or cut short") from None
        except OSError as error:
            raise NamedError(f"{self.name}: {error.strerror or error}") from None
        except UnicodeError:
            raise NamedError(f"{self.name}: cannot decode the text; check --encoding") from None
        except InputError as error:
            raise NamedError(f"{self.name}: {error}") from None

    def _stored(self) -> BinaryIO:
        if self.is_member:
            return cast(BinaryIO, archives.open_member(self.path))
        return self.path.open("rb")

    def _unzipped(self, stream: BinaryIO) -> BinaryIO:
        return cast(BinaryIO, gzip.GzipFile(fileobj=stream)) if self.is_gzip else stream


class NamedError(InputError):
    """Its message begins with a file's name already."""


class _Rewound(io.RawIOBase):
    """Bytes that were taken from a stream, and then the rest of it."""

    def __init__(self, taken: bytes, rest: BinaryIO) -> None:
        self._taken, self._rest = taken, cast(io.BufferedIOBase, rest)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._taken[: len(buffer)] or self._rest.read1(len(buffer))
        self._taken = self._taken[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _look_ahead(stream: BinaryIO, size: int) -> tuple[bytes, BinaryIO]:
    head = stream.read(size)
    return head, io.BufferedReader(_Rewound(head, stream))
