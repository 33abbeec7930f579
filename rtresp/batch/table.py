"""The table on disk. It is its own record of what is done, so there is no second file to lose."""

import csv
import hashlib
import inspect
import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Self

from rtresp import __version__
from rtresp.analysis.options import Options
from rtresp.batch.rows import HEADER, LAYOUT, LAYOUTS, NightFiles, Row, to_line
from rtresp.errors import InputError
from rtresp.plugins import load_stages
from rtresp.profile import Profile, load_profile
from rtresp.support.locks import try_lock


def settings_digest(given: Options) -> str:
    """Of what the options do, not of how they are spelt. Bad settings fail here."""
    # The bases are frozen, so that a setting added later changes no stored table's digest. There
    # are two, as a setting that repeats the default still changes a ResMed night.
    tables = json.loads(Path(__file__).with_name("digest_bases.json").read_bytes())
    for table, base in zip(tables, (Profile(), load_profile("resmed")), strict=True):
        usual = base.to_table()
        chosen = given.for_files().over(base).to_table().items()
        table |= {key: value for key, value in chosen if key not in usual or value != usual[key]}
    facts: list[object] = [
        __version__,
        tables,
        [given.channels, given.units],
        given.encoding,
        given.decimal,
    ]
    if given.rate != given.for_files().rate:
        facts.append(given.rate)
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode())
    for key, value in tables[0].items():
        if key.startswith("classifiers.") and isinstance(value, str) and Path(value).is_file():
            digest.update(Path(value).read_bytes())
    for stage in load_stages(given.stages):
        digest.update(stage.name.encode() + Path(inspect.getfile(stage.build)).read_bytes())
    return "s" + digest.hexdigest()[:16]


class Table:
    """Rows are appended as they come. Any other change replaces the whole file at once."""

    def __init__(self, path: Path, settings_digest: str) -> None:
        self.rows: dict[str, Row] = {}
        """By `NightFiles.key`."""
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

    def begin(self, nights: Sequence[NightFiles]) -> list[NightFiles]:
        """Drop the rows of nights that failed, changed, moved or have an older layout.

        Returns the nights to analyse.
        """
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
            try_lock(file)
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

    def _is_done(self, night: NightFiles) -> bool:
        row = self.rows.get(night.key, {})
        is_current = (row.get("files_digest"), row.get("layout")) == (night.files_digest, LAYOUT)
        return is_current and row["status"] != "error"

    def _lock(self) -> None:
        is_held = try_lock(self._file)
        if not (is_held and os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())):
            raise InputError(f"another batch is writing {self._name}")

    def _read(self) -> None:
        self._file.seek(0)
        header = self._file.readline(len(HEADER)) or HEADER.encode()
        known = {f"{','.join(each)}\n".encode(): each for each in LAYOUTS.values()}
        if not (columns := known.get(header)):
            raise InputError(
                f"{self._name} exists and is no {min(LAYOUTS)} table, nor a later one that this "
                "rtresp reads; choose another name"
            )
        *lines, _cut_short = self._file.read().split(b"\n")
        for number, line in enumerate(lines, 2):
            try:
                row = dict(zip(columns, next(csv.reader([line.decode()])), strict=True))
            except (ValueError, csv.Error):
                row = {}
            if row.get("layout") not in LAYOUTS:
                raise InputError(f"line {number} of {self._name} is not a row; mend or remove it")
            # An error row holds no figures, so the option that mends it mixes nothing.
            if row["settings_digest"] != self._settings and row["status"] != "error":
                raise InputError(
                    f"{self._name} was made with other settings or another version of rtresp; "
                    "give the same options, or choose another name"
                )
            self.rows[row["path"]] = row
