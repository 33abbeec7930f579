"""Which files and folders are nights, and why the others are not."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rtresp.batch.rows import NightFiles
from rtresp.errors import InputError
from rtresp.recordings import resmed
from rtresp.recordings.edf_file import is_edf
from rtresp.recordings.files import Input
from rtresp.recordings.log_file import is_log
from rtresp.recordings.writing import events_beside, profile_beside

_RECORDING = re.compile(r".*\.(edf|bdf|csv|tsv|npy|mcap)(\.gz)?", re.IGNORECASE)
_SIDE_FILE = re.compile(r".*\.(events\.csv|profile\.toml)", re.IGNORECASE)
_CARD_FILE = re.compile(r"(STR|.*\d_(BRP|PLD|EVE|CSL|SAD|SA2|AEV))\.(edf(\.gz)?|crc)", re.I)
_ROW_OF_NUMBERS = re.compile(rb"[-+.,;:eETZ\s\d]*\d[-+.,;:eETZ\s\d]*")
_TABLE_HEAD = re.compile(rb"\W*name\W+status\W+start\W+hours\W+unusable_hours")


class Cohort:
    """The nights in and under `paths`. `output` is the file that their table goes to."""

    def __init__(self, paths: Iterable[Path], output: os.stat_result | None = None) -> None:
        self.nights: list[NightFiles] = []
        self.passed_over: dict[str, list[Path]] = defaultdict(list)
        """By reason."""
        self._output = output
        self._seen: set[str] = set()
        for path in paths:
            if not path.exists():
                raise InputError(f"{path} does not exist")
            self._visit(path, is_named=True)

    def _visit(self, path: Path, *, is_named: bool) -> None:
        if (real := os.path.realpath(path)) in self._seen:
            self.passed_over["met before"].append(path)
        elif path.name.startswith(".") and not is_named:
            self.passed_over["hidden"].append(path)
        elif os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied)
            self._seen.add(real)
            self._visit_folder(path)
        elif reason := self._why_not(path, is_named):
            self.passed_over[reason].append(path)
        elif resmed.file_kind(path) and os.path.realpath(path.parent) in self._seen:
            self.passed_over["met before"].append(path)
        else:
            self._seen.add(real)
            session = path.parent.glob("*_*") if resmed.file_kind(path) else ()
            self._add(path, [path, *sorted(filter(resmed.file_kind, session))])

    def _visit_folder(self, folder: Path) -> None:
        try:
            entries = sorted(folder.iterdir())
        except OSError:
            self._add(folder, [])  # reading it gives an error row, which nobody overlooks
            return
        if any(resmed.file_kind(entry) == "BRP" for entry in entries):
            self._add(folder, list(filter(resmed.file_kind, entries)))
            entries = [e for e in entries if not (resmed.file_kind(e) or _CARD_FILE.match(e.name))]
        for entry in entries:
            self._visit(entry, is_named=False)

    def _why_not(self, path: Path, is_named: bool) -> str | None:
        if _SIDE_FILE.fullmatch(path.name):
            return "side files"
        if _CARD_FILE.fullmatch(path.name) and resmed.file_kind(path) != "BRP":
            return "ResMed files without waveforms"
        head = b""
        with suppress(OSError, InputError):  # an unreadable recording gets its error row later
            if self._output and os.path.samestat(path.stat(), self._output):
                return "the output"
            if not path.is_file():
                return "not regular files"
            head = Input(path).head
        if _TABLE_HEAD.match(head):
            return "tables of nights"
        if is_named or _RECORDING.fullmatch(path.name) or _looks_recorded(head):
            return None
        return "not recordings"

    def _add(self, path: Path, files: list[Path]) -> None:
        whole = path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name
        digest = hashlib.sha256()
        for file in (*files, events_beside(whole), profile_beside(whole)):
            with suppress(OSError):
                stat = file.stat()
                digest.update(ascii((file.name, stat.st_size, stat.st_mtime_ns)).encode())
        # The letter keeps a spreadsheet from reading a number into it.
        self.nights.append(NightFiles(str(path), whole, "f" + digest.hexdigest()[:16]))


def _looks_recorded(head: bytes) -> bool:
    last_lines = head.replace(b"\0", b"").splitlines()[-6:-1]
    is_table = len(last_lines) == 5 and all(map(_ROW_OF_NUMBERS.fullmatch, last_lines))
    return is_table or is_edf(head) or is_log(head)
