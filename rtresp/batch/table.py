"""The table on disk. It is its own record of what is done, so there is no second file to lose."""

import csv
import fcntl
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Self

from rtresp.batch.rows import COLUMNS, HEADER, LAYOUT, Night, Row, to_line
from rtresp.errors import InputError


class Table:
    """Rows are appended as they come. Any other change replaces the whole file at once."""

    def __init__(self, path: Path, settings_digest: str) -> None:
        self.rows: dict[str, Row] = {}
        """By `Night.key`."""
        self._name, self._path, self._settings = path, path.resolve(), settings_digest
        if path.exists() and not path.is_file():
            raise InputError(f"{path} exists and is not a file")
        try:
            self._file: IO[bytes] = self._path.open("a+b")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        try:
            self._lock()
            self._read()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def begin(self, nights: Sequence[Night]) -> list[Night]:
        """Drop the rows of nights that failed, changed or moved; return the nights to analyse."""
        to_do = [night for night in nights if not self._is_done(night)]
        keys, digests = {night.key for night in to_do}, {night.files_digest for night in to_do}
        for key, row in list(self.rows.items()):
            if key in keys or (row["files_digest"] in digests and not os.path.lexists(key)):
                del self.rows[key]
        self.tidy()
        return to_do

    def add(self, row: Row) -> None:
        self._file.write(to_line(row).encode())
        self._file.flush()
        self.rows[row["path"]] = row

    def tidy(self) -> None:
        """Write the rows in order of path, whichever worker was first."""
        draft = self._path.with_name(f".rtresp-{os.urandom(6).hex()}.part")
        file: IO[bytes] = draft.open("xb")
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
            lines = [to_line(self.rows[key]) for key in sorted(self.rows)]
            file.write("".join([HEADER, *lines]).encode())
            file.flush()
            os.fsync(file.fileno())
            shutil.copymode(self._path, draft)
            draft.replace(self._path)
            file, self._file = self._file, file
        finally:
            draft.unlink(missing_ok=True)
            file.close()

    def _is_done(self, night: Night) -> bool:
        row = self.rows.get(night.key, {})
        return row.get("files_digest") == night.files_digest and row["status"] != "error"

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except BlockingIOError:
            is_ours = False
        if not is_ours:
            raise InputError(f"another batch is writing {self._name}")

    def _read(self) -> None:
        self._file.seek(0)
        if self._file.read(len(HEADER)) not in (b"", HEADER.encode()):
            raise InputError(f"{self._name} exists and is no {LAYOUT} table; choose another name")
        *lines, _cut_short = self._file.read().split(b"\n")
        for number, line in enumerate(lines, 2):
            try:
                row = dict(zip(COLUMNS, next(csv.reader([line.decode()])), strict=True))
            except (ValueError, csv.Error):
                row = {}
            if row.get("layout") != LAYOUT:
                raise InputError(f"line {number} of {self._name} is not a row; mend or remove it")
            # An error row holds no figures, so the option that mends it mixes nothing.
            if row["settings_digest"] != self._settings and row["status"] != "error":
                raise InputError(
                    f"{self._name} was made with other settings or another version of rtresp; "
                    "give the same options, or choose another name"
                )
            self.rows[row["path"]] = row
