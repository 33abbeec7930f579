"""Columns of numbers as a recording: what tables and arrays share once they are parsed."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from itertools import chain

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.recordings import resampling
from rtresp.recordings.channels import UNITS, unit_factor
from rtresp.recordings.files import Input
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.plausibility import is_plausible_flow
from rtresp.recordings.recording import Piece, Recording
from rtresp.recordings.tables import padding
from rtresp.recordings.tables.timeline import Clock, place, rough_rate
from rtresp.source import CHANNELS, MAX_RATE_HZ

_HEAD_ROWS = 20_000
_PIPE_HEAD_ROWS = 1000
_PIECE_ROWS = 1 << 16  # the engine has a cost for each piece, however short


def from_columns(
    origin: Input,
    read: Callable[[], Iterator[Floats]],
    units: Mapping[str, str],
    options: ReadOptions,
    start: datetime | None = None,
    size: int | None = None,
) -> Recording:
    """`read` yields blocks of rows, a column for each key of `units`. "time" is first, if there."""
    names = list(units)
    units = {name: options.units.get(name, unit) for name, unit in units.items()}

    def unpadded() -> Iterator[Floats]:
        is_timed = "time" in names
        blocks = padding.without_padding(read(), origin) if is_timed else read()
        return padding.noting_zeros(blocks, origin, int(is_timed))

    blocks = unpadded()
    head = _head(blocks, _PIPE_HEAD_ROWS if origin.is_pipe else _HEAD_ROWS)
    unread = [chain([head], blocks)] if origin.is_pipe else []
    factors = {name: unit_factor(name, units[name]) or 1.0 for name in names if name != "time"}
    for name in factors:
        if np.isnan(head[:, names.index(name)]).all():
            origin.warn(f"{name} has no values in the first {len(head)} rows")
    doubts = dict(_unit_doubts(units, head))
    profile = "uncalibrated" if "flow" in doubts else "default"
    clock, tick_s = None, 1.0
    if "time" in names:
        tick_s = _tick_s(origin, head[:, 0], units["time"], options.rate)
        clock = _clock(head[:, 0], tick_s, options.rate)
    rate = clock.rate if clock else options.rate
    if rate is None:
        raise InputError("there is no time column; give --rate HZ, or --channel time=NAME")
    scale = np.array([factors.get(name, tick_s) for name in names])
    zero = np.array([head[0, 0] if name == "time" else 0.0 for name in names])
    phase, stride = _flow_rows(head, names)
    if stride > 1:
        origin.warn(f"pes is faster than flow, so only the rows with flow (1 in {stride}) are read")

    def pieces() -> Iterator[Piece]:
        scaled = (
            (rows - zero) * scale for rows in (unread.pop() if unread else unpadded()) if len(rows)
        )
        placed = place(scaled, clock, origin.warn) if clock else _in_turn(scaled)
        for first, rows in placed if origin.is_pipe else _gathered(placed):
            skip = (phase - first) % stride
            if len(kept := rows[skip::stride]):
                piece = {name: _finite(kept[:, names.index(name)]) for name in factors}
                yield (first + skip) // stride, piece

    up, down = resampling.factors_for(rate := rate / stride, "it")
    return Recording(
        origin,
        rate * up / down,
        tuple(factors),
        pieces if up == down else lambda: resampling.resampled_pieces(pieces(), up, down),
        profile,
        resampling.carriers_held(rate) if up > 1 else {},
        start,
        size and -(-len(range(phase, size, stride)) * up // down),
        unit_doubts=doubts,
    )


def _head(blocks: Iterator[Floats], rows: int) -> Floats:
    taken = []
    for block in blocks:
        taken.append(block)
        if (rows := rows - len(block)) <= 0:
            break
    if not any(map(len, taken)):
        raise InputError("there are no samples")
    return np.concatenate(taken)


def _flow_rows(head: Floats, names: list[str]) -> tuple[int, int]:
    """The first row with flow and the step to the next, if the rows are those of a faster Pes."""
    if {"flow", "pes"} <= set(names):
        flow, pes = (np.flatnonzero(np.isfinite(head[:, names.index(n)])) for n in ("flow", "pes"))
        if 2 < len(flow) < len(pes) and (stride := int(np.gcd.reduce(np.diff(flow)))) > 1:
            return int(flow[0]) % stride, stride
    return 0, 1


def _gathered(runs: Iterator[tuple[int, Floats]]) -> Iterator[tuple[int, Floats]]:
    """Joins runs of rows that follow one another."""
    held: list[Floats] = []
    begin = end = 0
    for first, rows in runs:
        if held and (first != end or end - begin + len(rows) > _PIECE_ROWS):
            yield begin, np.concatenate(held)
            held = []
        begin, end = begin if held else first, first + len(rows)
        held.append(rows)
    if held:
        yield begin, np.concatenate(held)


def _finite(values: Floats) -> Floats:
    """A copy, in which an infinite value is missing."""
    values = values.copy()
    values[np.isinf(values)] = np.nan
    return values


def _in_turn(blocks: Iterator[Floats]) -> Iterator[tuple[int, Floats]]:
    first = 0
    for rows in blocks:
        yield first, rows
        first += len(rows)


def _unit_doubts(units: Mapping[str, str], head: Floats) -> Iterator[tuple[str, str]]:
    for (name, unit), values in zip(units.items(), head.T, strict=True):
        if name == "time" or not CHANNELS[name] or unit_factor(name, unit):
            continue
        if name == "flow" and (unit or not is_plausible_flow(values)):
            problem = f"is in {unit!r}" if unit else "has no unit and is implausible as L/s"
            outcome = "so it counts as uncalibrated; if it has one, give --unit flow=UNIT"
            yield name, f"flow {problem}, {outcome}"
        elif unit:
            remedy = f"give --unit {name}= one of {', '.join(UNITS[CHANNELS[name]])}"
            yield name, f"{name} is in {unit!r}, which is taken as {CHANNELS[name]}; {remedy}"


def _tick_s(origin: Input, times: Floats, unit: str, rate: float | None) -> float:
    """Seconds to one unit of the time column."""
    if factor := unit_factor("time", unit):
        return factor
    if unit:
        raise InputError(f"time is in {unit!r}; give --unit time= one of {', '.join(UNITS['s'])}")
    rows_a_tick = rough_rate(times)
    if rate and abs(rows_a_tick - 1) < 1e-6:  # a sample counter
        return 1 / rate
    # The rates allowed span less than the factor between these units, so at most one fits.
    for guess in ("ms", "us", "ns"):
        if (
            0.98 * resampling.MIN_FLOW_RATE_HZ
            <= rows_a_tick / UNITS["s"][guess]
            <= 1.02 * MAX_RATE_HZ
        ):
            if rows_a_tick > 0.45 and not rate:  # as likely a counter, or a trend in seconds
                raise InputError(
                    f"time has no unit and steps by {1 / rows_a_tick:.3g}; "
                    "give --unit time=ms, or --rate HZ if it counts samples"
                )
            origin.warn(f"time has no unit and is taken as {guess}; --unit time=UNIT sets it")
            return UNITS["s"][guess]
    if rows_a_tick > 1.02 * MAX_RATE_HZ and not rate:
        raise InputError(
            f"time has no unit, and in seconds it gives {rows_a_tick:.3g} Hz; "
            f"give --unit time= one of {', '.join(UNITS['s'])}"
        )
    return 1.0


def _clock(times: Floats, tick_s: float, rate: float | None) -> Clock:
    seconds = (times - times[0]) * tick_s
    if rate is None:
        return Clock.fit(seconds)
    if abs((found := rough_rate(seconds)) / rate - 1) > 0.2:
        raise InputError(
            f"--rate is {rate:g} Hz but the time column shows {found:.4g} Hz; "
            "drop --rate, or ignore the column with --channel time=none"
        )
    return Clock.fit(seconds, rate)
