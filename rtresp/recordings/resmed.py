"""A ResMed card: a folder for each night, and in it a set of EDF files each time the mask is on.

BRP holds the 25 Hz waveforms, PLD the machine's figures every 2 s and EVE its events.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.edf import EdfStream
from rtresp.recordings.edf_file import EdfFile
from rtresp.recordings.files import Input
from rtresp.recordings.labels import Annotation
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Piece, Recording, check_gap

_NAME = re.compile(r"(?!\.).*_(BRP|PLD|EVE)\.edf(\.gz)?", re.IGNORECASE)
_LEAK = "Leak.2s"
_HOLD_S = 6.0  # a PLD file starts a few seconds after its BRP file
_CARD_DEPTH = 3


def file_kind(path: Path) -> str | None:
    """BRP, PLD or EVE, by the name of the file."""
    found = _NAME.fullmatch(path.name)
    return found[1].upper() if found else None


def find_nights(card: str | Path) -> list[Path]:
    """The folders with waveform files in or under `card`, oldest first."""
    levels = (Path(card).glob("*/" * depth + "*_*") for depth in range(_CARD_DEPTH + 1))
    return sorted({path.parent for level in levels for path in level if file_kind(path) == "BRP"})


def machine_signal(folder: str | Path, label: str) -> tuple[Floats, Floats]:
    """Times and values of a PLD signal, such as "RespRate.2s", on the night's time line."""
    origin = Input(folder)
    with origin.named_errors():
        trend = _trend(origin, label, _start(_waveforms(origin)[0]))
        if trend is None:
            raise InputError(f"no PLD file has a signal {label!r}")
    return trend


def events(origin: Input, start: datetime | None) -> list[Annotation]:
    """The machine's events, from `start` or else from the first sample of the waveforms."""
    kind = file_kind(origin.path)
    files = [EdfFile(origin)] if kind == "EVE" else _files(_folder(origin), "EVE")
    if not files:
        _waveforms(origin)  # a whole card has a better message
        raise InputError("there is no EVE file with the machine's events")
    if start is None:
        night = Input(_folder(origin)) if kind == "EVE" else origin
        alone = kind == "EVE" and not _files(night.path, "BRP")
        start = _start(files[0] if alone else _waveforms(night)[0])
    return [
        # The machine stamps an event when it ends.
        Annotation.from_text(_after(start, file) + end - duration, duration, text)
        for file in files
        for end, duration, text in file.annotations()
        if text != "Recording starts"
    ]


@dataclass(frozen=True)
class _Part:
    stream: EdfStream
    first_sample: int
    skipped: int
    """Samples at its start that an earlier file has covered."""


def open_night(origin: Input, options: ReadOptions, file: EdfFile | None = None) -> Recording:
    """A night's folder, or the one waveform `file`."""
    files = [file] if file else _waveforms(origin)
    parts = list(_lay_out(files, options))
    first, last = parts[0].stream, parts[-1]
    wants_leak = "leak" not in options.channels and not origin.is_pipe
    leak = _trend(origin, _LEAK, _start(files[0])) if wants_leak else None

    def pieces() -> Iterator[Piece]:
        for part in parts:
            for at, piece in part.stream.pieces():
                skip = max(part.skipped - at, 0)
                piece = {name: values[skip:] for name, values in piece.items()}
                sample = part.first_sample + at + skip
                if size := len(next(iter(piece.values()))):
                    if leak:
                        piece["leak"] = _held(*leak, first.rate, sample, size)
                    yield sample, piece

    channels = (*first.signals, "leak") if leak else tuple(first.signals)
    size = last.first_sample + last.stream.size
    return Recording(
        origin, first.rate, channels, pieces, "resmed", first.settings(), files[0].start, size
    )


def _lay_out(files: list[EdfFile], options: ReadOptions) -> Iterator[_Part]:
    end, form = 0, None
    for file in files:
        with file.origin.named_errors():
            stream = EdfStream(file, options)
            if (form := form or (stream.rate, *stream.signals)) != (stream.rate, *stream.signals):
                raise InputError("its rate or channels differ from the night's first file")
            first = round(_after(_start(files[0]), file) * stream.rate)
            check_gap(end / stream.rate, first / stream.rate)
        skipped = min(max(end - first, 0), stream.size)
        if skipped:
            file.origin.warn(
                f"its first {skipped / stream.rate:g} s overlap the file before and are left out; "
                "give this file alone to read all of it"
            )
        if skipped < stream.size:
            yield _Part(stream, first, skipped)
            end = first + stream.size
        options = replace(options, rate=None)  # one warning is enough


def _held(times: Floats, values: Floats, rate: float, first: int, size: int) -> Floats:
    """Each value until the next, reaching a little past the ends of its file; NaN beyond."""
    low, high = np.searchsorted(times, [first / rate - _HOLD_S, (first + size) / rate + _HOLD_S])
    times, values = times[low:high], values[low:high]
    is_first = np.diff(times, prepend=-np.inf) > 2 * _HOLD_S
    starts = times - _HOLD_S * is_first
    ends = np.minimum(np.append(starts[1:], np.inf), times + _HOLD_S)
    edges = np.ceil(np.column_stack([starts, ends]).ravel() * rate - 1e-6) - first
    counts = np.diff(edges.clip(0, size).astype(np.int64), prepend=0, append=size)
    levels = np.full(len(counts), np.nan)
    levels[1::2] = values
    return np.repeat(levels, counts)


def _trend(origin: Input, label: str, start: datetime) -> tuple[Floats, Floats] | None:
    times: list[Floats] = []
    values: list[Floats] = []
    end = -np.inf
    for file in _files(_folder(origin), "PLD"):
        if (signal := file.find(label)) and signal.samples and file.record_s:
            steps = np.arange(file.records * signal.samples)
            t = _after(start, file) + steps * (file.record_s / signal.samples)
            times.append(t[t > end])
            values.append(file.values(file.read(0, file.records), signal)[t > end])
            end = max(end, t[-1])
    return (np.concatenate(times), np.concatenate(values)) if times else None


def _waveforms(origin: Input) -> list[EdfFile]:
    is_one = origin.path.is_file()
    if files := [EdfFile(origin)] if is_one else _files(origin.path, "BRP"):
        return files
    nights = find_nights(origin.path)
    if origin.path in nights:
        raise InputError("this night has no samples: its BRP files are empty")
    if nights:
        raise InputError(f"give one night's folder ({len(nights)} here), such as {nights[-1]}")
    raise InputError("no ResMed waveforms (*_BRP.edf) here; give a night's folder or a file")


def _files(folder: Path, kind: str) -> list[EdfFile]:
    """The files of one kind that hold data, by header time."""
    paths = [path for path in sorted(folder.iterdir()) if file_kind(path) == kind]
    # A backup may hold a file both plain and gzipped.
    inputs = [Input(path) for path in paths if path.with_suffix("") not in paths]
    files = [EdfFile(origin) for origin in inputs if origin.head]
    return sorted((file for file in files if file.records), key=_start)


def _folder(origin: Input) -> Path:
    return origin.path if origin.path.is_dir() else origin.path.parent


def _start(file: EdfFile) -> datetime:
    if file.start is None:
        raise InputError(f"{file.origin.path.name} has no valid start time")
    return file.start


def _after(start: datetime, file: EdfFile) -> float:
    return (_start(file) - start.replace(tzinfo=None)).total_seconds()
