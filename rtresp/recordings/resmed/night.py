"""A night of a ResMed machine: a set of EDF files for each session, that is each time it ran.

BRP holds the 25 Hz waveforms, PLD the machine's figures every 2 s and EVE its events.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.channels import plain, unit_factor
from rtresp.recordings.edf.container import EdfFile, Signal
from rtresp.recordings.edf.reader import EdfStream
from rtresp.recordings.files import Input
from rtresp.recordings.labels import Annotation
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.recording import Piece, Recording, check_gap
from rtresp.recordings.resmed import cards
from rtresp.recordings.resmed.cards import CardNight, file_kind

_LEAK = "Leak.2s"
_S9_LABELS = {
    _LEAK: ("Leak", "Leck", "Lekk", "Läck", "Fuite", "Fuga", "漏气"),
    "MaskPress.2s": ("Mask Pres",),
    "Press.2s": ("Therapy Pres",),
    "EprPress.2s": ("Exp Pres",),
    "RespRate.2s": ("RR", "AF", "FR"),
    "TidVol.2s": ("Vt", "VC"),
    "MinVent.2s": ("MV", "VM"),
    "Snore.2s": ("Snore",),
    "FlowLim.2s": ("FFL Index",),
}
"""How the S9's label for each signal begins. It follows the language that the machine is set to."""
_HOLD_S = 6.0  # a PLD file starts a few seconds after its BRP file
OTHER_LABELS = ("Arousal",)
"""What the machines mark besides the events that we score."""


def machine_signal(folder: str | Path, label: str) -> tuple[Floats, Floats]:
    """Times and values of a PLD signal, such as "RespRate.2s", on the night's time line."""
    origin, night = _night_at(Path(folder))
    with origin.named_errors():
        trend = _trend(night, label, _start(_waveforms(origin, night)[0]))
        if trend is None:
            raise InputError(f"no PLD file has a signal {label!r}")
    return trend


def events(path: Path, start: datetime | None, day: date | str | None = None) -> list[Annotation]:
    """The machine's events, from `start` or else from the first sample of the waveforms."""
    if start and not day and cards.is_card(path) and len(cards.nights_on(path)) > 1:
        day = cards.day_of(start)
    origin, night = _night_at(path, day)
    with origin.named_errors():
        is_one = file_kind(path) == "EVE"
        if not (files := [EdfFile(origin)] if is_one else _files(night, "EVE")):
            raise InputError("there is no EVE file with the machine's events")
        if start is None:
            waveforms = (_files(night, "BRP") or files) if is_one else _waveforms(origin, night)
            start = _start(waveforms[0])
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


def open_night(card: Path, options: ReadOptions) -> Recording:
    """The only night of a card, or the one that `options` names."""
    night = cards.one_night(card, options.night)
    origin = Input(night.path, is_folder=True)
    if night.path != card:
        origin.note(f"the night of {night.day}")
    with origin.named_errors():
        return _joined(origin, night, _waveforms(origin, night), options)


def open_session(file: EdfFile, options: ReadOptions) -> Recording:
    """One waveform file, with the leak from the files beside it."""
    origin = file.origin
    night = CardNight(origin.path, None, {}) if origin.is_pipe else cards.night_around(origin.path)
    return _joined(origin, night, [file], options)


def _night_at(path: Path, day: date | str | None = None) -> tuple[Input, CardNight]:
    if not cards.is_card(path):
        return Input(path), cards.night_around(path)
    night = cards.one_night(path, day)
    return Input(night.path, is_folder=True), night


def _joined(
    origin: Input, night: CardNight, files: list[EdfFile], options: ReadOptions
) -> Recording:
    parts = list(_lay_out(_streams(files, options)))
    first, start = parts[0].stream, _start(parts[0].stream.file)
    leak = None if "leak" in options.channels else _trend(night, _LEAK, start)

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
    spans = [(p.first_sample + p.skipped, p.first_sample + p.stream.size) for p in parts]
    return Recording(
        origin,
        first.rate,
        channels,
        pieces,
        "resmed",
        first.settings(),
        start,
        size=spans[-1][1],
        sessions=tuple((begin / first.rate, end / first.rate) for begin, end in spans),
    )


def _streams(files: list[EdfFile], options: ReadOptions) -> list[EdfStream]:
    """Those that can be read. If none can, the fault may be in `options`, and is an error."""
    streams, errors = [], []
    for file in files:
        try:
            with file.origin.named_errors():
                streams.append(EdfStream(file, options))
            options = replace(options, rate=None)  # one warning is enough
        except InputError as error:
            errors.append(error)
    if not streams:
        raise errors[0]
    for each in errors:
        _leave_out(each)
    return streams


def _lay_out(streams: list[EdfStream]) -> Iterator[_Part]:
    end, model = 0, streams[0]
    for stream in streams:
        with stream.file.origin.named_errors():
            if (stream.rate, *stream.signals) != (model.rate, *model.signals):
                raise InputError("its rate or channels differ from the night's first file")
            first = round(_after(_start(model.file), stream.file) * stream.rate)
            check_gap(end / stream.rate, first / stream.rate)
        skipped = min(max(end - first, 0), stream.size)
        if skipped:
            stream.file.origin.warn(
                f"its first {skipped / stream.rate:g} s overlap the file before and are left out; "
                "give this file alone to read all of it"
            )
        if skipped < stream.size:
            yield _Part(stream, first, skipped)
            end = first + stream.size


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


def _trend(night: CardNight, label: str, start: datetime) -> tuple[Floats, Floats] | None:
    times: list[Floats] = []
    values: list[Floats] = []
    end = -np.inf
    for file in _files(night, "PLD"):
        try:
            with file.origin.named_errors():
                signal = _signal(file, label)
                read = file.values(file.read(0, file.records), signal)
        except InputError as error:
            _leave_out(error)
            continue
        if label == _LEAK:
            read *= unit_factor("leak", signal.unit) or 1.0
        t = _after(start, file) + np.arange(len(read)) * (file.record_s / signal.samples)
        times.append(t[t > end])
        values.append(read[t > end])
        end = max(end, t[-1])
    return (np.concatenate(times), np.concatenate(values)) if times else None


def _signal(file: EdfFile, label: str) -> Signal:
    beginnings = tuple(map(plain, _S9_LABELS.get(label, ())))
    of_s9 = (each for each in file.signals if plain(each.label).startswith(beginnings))
    if (signal := file.find(label) or next(of_s9, None)) and signal.samples and file.record_s:
        return signal
    raise InputError(f"it has no signal {label!r}")


def _waveforms(origin: Input, night: CardNight) -> list[EdfFile]:
    if files := _files(night, "BRP") if origin.is_folder else [EdfFile(origin)]:
        return files
    raise InputError("this night has no samples: its BRP files are empty or damaged")


def _files(night: CardNight, kind: str) -> list[EdfFile]:
    """The sound files of one kind that hold data, each once, by header time."""
    sessions: dict[tuple[datetime, bytes], EdfFile] = {}
    files = filter(None, map(_sound, night.of_kind(kind)))
    # A copy that was taken during the night is the shorter one.
    for file in sorted(files, key=lambda each: (-each.records, len(each.origin.name))):
        machine = file.origin.head[88:168]  # with its serial number
        if (kept := sessions.setdefault((_start(file), machine), file)) is not file:
            file.origin.warn(f"it is a copy of {kept.origin.path.name}, and is left out")
    return sorted(sessions.values(), key=_start)


def _sound(path: Path) -> EdfFile | None:
    try:
        origin = Input(path)
        with origin.named_errors():
            if not origin.head:
                raise InputError("it is empty")
            file = EdfFile(origin)
            if file.is_stub:
                return None
            if not file.records:
                raise InputError("it is cut short before its first record")
            if not file.start:
                raise InputError("it has no valid start time")
    except InputError as error:
        _leave_out(error)
        return None
    return file


def _leave_out(error: InputError) -> None:
    logging.getLogger("rtresp").warning("%s; the night is read without this file", error)


def _start(file: EdfFile) -> datetime:
    if file.start is None:
        raise InputError(f"{file.origin.path.name} has no valid start time")
    return file.start


def _after(start: datetime, file: EdfFile) -> float:
    return (_start(file) - start.replace(tzinfo=None)).total_seconds()
