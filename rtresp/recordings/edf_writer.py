"""Samples and events as EDF+. EDF has no missing value, so a gap is left out, as EDF+D."""

import io
import logging
import math
from collections.abc import Callable, Iterable
from typing import IO

import edfio
import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings.writing import CHUNK, UNITS, TimedEvent
from rtresp.source import Source

_RECORDS_S = (1, 0.5, 0.25, 0.2, 0.1, 0.05, *range(2, 101))
_MOST_LEFT_OUT = 0.01
_HEADROOM = 1.25  # a reading at the end of the range would be taken for a clipped sensor


def write_edf(
    file: IO[bytes],
    source: Source,
    events: Callable[[], Iterable[TimedEvent]] = tuple,
    *,
    note: str = "",
) -> None:
    """Read all of `source` into memory, and write it with what `events` then returns.

    `note` is one word for the header. Samples that fill no whole record, at the end or beside a
    gap, are left out with a warning; if they are over 1%, this raises InputError.
    """
    chunks = list(filter(None, source.chunks(CHUNK)))
    signals = {name: np.concatenate([[], *(c[name] for c in chunks)]) for name in source.channels}
    del chunks
    finite = np.isfinite(list(signals.values()))
    record_s, kept = _choose_records(finite, source.rate)
    size = len(kept) * round(record_s * source.rate)
    edf = edfio.Edf(
        [_signal(name, values[:size], source.rate) for name, values in signals.items()],
        recording=edfio.Recording(equipment_code="rtresp", additional=note.split()),
        data_record_duration=record_s,
        annotations=[_annotation(event) for event in events()],
    )
    whole = io.BytesIO()
    edf.write(whole)
    file.write(whole.getbuffer() if kept.all() else _without_gaps(whole.getvalue(), kept))


def _choose_records(finite: NDArray[np.bool_], rate: float) -> tuple[float, NDArray[np.bool_]]:
    """The record length that keeps most samples, and which of those records have no gap."""
    is_whole, recorded = np.asarray(finite.all(0)), np.count_nonzero(finite.any(0))
    choices = []
    for record_s in _RECORDS_S:
        if math.isclose(size := round(record_s * rate), record_s * rate, rel_tol=1e-9):
            kept = np.asarray(is_whole[: len(is_whole) // size * size].reshape(-1, size).all(1))
            choices.append((recorded - int(kept.sum()) * size, record_s, kept))
    if not choices:
        raise InputError(f"EDF cannot hold a rate of {rate:g} Hz; write CSV")
    left_out, record_s, kept = min(choices, key=lambda choice: choice[0])
    if not kept.any():
        raise InputError("the samples fill no whole EDF record; write CSV")
    if left_out:
        problem = f"{left_out} samples beside gaps or at the end fill no whole EDF record"
        if left_out > _MOST_LEFT_OUT * recorded:
            raise InputError(f"{problem}; write CSV, which holds them all")
        logging.getLogger("rtresp").warning("%s and are left out; CSV holds them all", problem)
    return record_s, kept


def _signal(name: str, values: Floats, rate: float) -> edfio.EdfSignal:
    values = np.nan_to_num(values, posinf=0, neginf=0)  # only in records that are left out
    limit = max(math.ceil(_HEADROOM * np.abs(values).max()), 1)
    return edfio.EdfSignal(
        values,
        rate,
        label=name.capitalize(),
        physical_dimension=UNITS.get(name, ""),
        physical_range=(-limit, limit),
        digital_range=(-32767, 32767),
    )


def _annotation(event: TimedEvent) -> edfio.EdfAnnotation:
    text = " ".join(filter(None, [event.cause, event.kind])).replace("_", " ").capitalize()
    return edfio.EdfAnnotation(round(event.t, 3), round(event.duration or 0, 3), text)


def _without_gaps(data: bytes, kept: NDArray[np.bool_]) -> bytes:
    """EDF+C to EDF+D, which edfio does not write. A gap's events move to the record before it."""
    signals = int(data[252:256])
    header = bytearray(data[: 256 * (signals + 1)])
    at = 256 + 216 * signals + 8 * (signals - 1)  # the length of the last signal: the annotations
    records = np.frombuffer(data, np.uint8, offset=len(header)).reshape(len(kept), -1)
    samples, lists = np.hsplit(records, [-2 * int(header[at : at + 8])])
    texts = [row.tobytes().rstrip(b"\0") + b"\0" for row in lists[kept]]
    for record, kept_before in zip(np.flatnonzero(~kept), np.cumsum(kept)[~kept], strict=True):
        _time_stamp, _, events = lists[record].tobytes().rstrip(b"\0").partition(b"\0")
        if events:
            texts[max(kept_before - 1, 0)] += events + b"\0"
    length = math.ceil(max(map(len, texts)) / 2)
    header[192:197] = b"EDF+D"
    header[236:244] = b"%-8d" % len(texts)
    header[at : at + 8] = b"%-8d" % length
    rows = zip(samples[kept], texts, strict=True)
    return bytes(header) + b"".join(r.tobytes() + text.ljust(2 * length, b"\0") for r, text in rows)
