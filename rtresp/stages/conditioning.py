"""Raw readings to standard units: scaling, skew, short gaps, and stuck or clipped sensors."""

import math
import sys
from typing import Annotated

import numpy as np

from rtresp.arrays import Floats, Ints
from rtresp.block import (
    CLIPPED,
    MACHINE_OFF,
    MISSING,
    PRESSURE_MISSING,
    PRESSURE_STUCK,
    STUCK,
    TICK_HZ,
    Block,
)
from rtresp.dsp.jit import Record, inline, kernel, lean_kernel
from rtresp.dsp.ring import at, put, ring_size
from rtresp.messages import Samples
from rtresp.setup import Setup

# A reading beyond these is corrupt, and counts as missing.
_IMPOSSIBLE = {"flow": 20.0, "pressure": 200.0, "leak": 20.0}
_ABSURD = 1e12  # in any unit: its square must not overflow downstream
_CLIP_PLATEAU_S = 0.25
_LONGEST_PERIOD_S = 0.35
_LONGEST_HOLD_S = 0.025
_RECENT_TICKS = 256
_NEAR_BASELINE = 0.06  # of the recent range
_EARLIER_VISITS = 6  # ticks; every breath passes through a dead band
_REST_STEPS = 2.0  # of a coarse sensor, from its mean


class _Sensor(Record):
    gain: float
    offset: float
    square_root: bool
    limit: float
    above_clip_low: float  # the least and the greatest reading that is not clipped
    below_clip_high: float
    delay: int
    period: int
    bridge_limit: int
    hold_limit: int
    stuck_limit: int
    stuck_ticks: int
    plateau_limit: int
    patience: int  # fewer repeats than this are no fault
    missing_bit: int
    stuck_bit: int
    clipped_bit: int
    can_rest: bool  # flow does in an apnea, but a pressure always has some ripple

    previous: float
    repeats: int
    is_resting: bool  # during those repeats
    recent: Annotated[Floats, _RECENT_TICKS]  # a value from each tick, if it can
    ticks: int
    lowest: float
    highest: float
    unbroken: int  # samples since the last gap that was too long to bridge
    debt: int  # bridged samples that real ones have not yet made up for
    drift: float
    gap: int  # samples bridged since the last real one
    lost: int


class Conditioning:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._lost = self._lost_while_off = 0
        self._sensors = {name: _sensor(setup, name) for name in setup.channels}
        self._histories = {
            name: np.full(
                ring_size(max(sensor.delay, sensor.period, sensor.bridge_limit) + 2), np.nan
            )
            for name, sensor in self._sensors.items()
        }

    def process(self, block: Block) -> None:
        is_standby = len(block.faults) > 0  # the runner has then filled them in
        if not is_standby:
            block.faults = np.zeros(block.ticks, np.int64)
        if Samples.topic in self._setup.topics and block.size:
            block.found.append((-1, self._samples(block)))
        for name, sensor in self._sensors.items():
            lost = np.empty(block.ticks + 1, np.int64)
            _condition(
                sensor,
                self._histories[name],
                block.channels[name],
                block.first_sample,
                block.tick_ends,
                block.faults,
                lost,
            )
            if name == self._setup.main_channel:
                block.lost_samples = lost
        for span in self._setup.machine_off:
            first, end = (max(round(t * TICK_HZ) - block.first_tick, 0) for t in span)
            block.faults[first:end] |= MACHINE_OFF | MISSING
        if is_standby or self._setup.machine_off:
            self._blank(block)
        self._excuse_losses(block)

    def _blank(self, block: Block) -> None:
        """Sensors go on reading on standby, but no stage may learn from a mask without pressure."""
        is_off = block.faults & MACHINE_OFF != 0
        by_sample = np.repeat(is_off, np.diff(block.tick_ends, prepend=0))
        for name, sensor in self._sensors.items():
            block.channels[name][: len(by_sample)][by_sample] = np.nan
            block.faults[is_off] |= sensor.missing_bit

    def _excuse_losses(self, block: Block) -> None:
        """A machine that is off loses no samples, so the count for the summary leaves those out."""
        lost = block.lost_samples
        before, self._lost = self._lost, lost.item(-1)
        if self._lost > before:
            by_tick = np.diff(lost[:-1], prepend=before)
            self._lost_while_off += int(by_tick[block.faults & MACHINE_OFF != 0].sum())
        lost[-1] = self._lost - self._lost_while_off

    def _samples(self, block: Block) -> Samples:
        channels: dict[str, list[float | None]] = {}
        for name, raw in block.channels.items():
            values = _scaled(self._sensors[name], raw).tolist()
            channels[name] = [None if math.isnan(value) else value for value in values]
        return Samples(block.first_sample / self._setup.rate, self._setup.rate, channels)


def skew_delay(setup: Setup, name: str) -> int:
    """Whole samples by which a channel is held back to line up with the slowest sensor."""
    return round((alignment_delay_s(setup) - setup.profile.channel(name).skew_s) * setup.rate)


def alignment_delay_s(setup: Setup) -> float:
    """How late every channel is once they are lined up."""
    return max(setup.profile.channel(name).skew_s for name in setup.channels)


def _sensor(setup: Setup, name: str) -> _Sensor:
    channel, limits = setup.profile.channel(name), setup.profile.conditioning
    if name == setup.main_channel:
        bits = {"missing_bit": MISSING, "stuck_bit": STUCK, "clipped_bit": CLIPPED}
    elif name == "pressure":
        bits = {"missing_bit": PRESSURE_MISSING, "stuck_bit": PRESSURE_STUCK}
    else:
        bits = {"missing_bit": 0 if setup.has_flow or name != "trigger" else MISSING}
    clip_low = -math.inf if channel.clip_low is None else channel.clip_low
    clip_high = math.inf if channel.clip_high is None else channel.clip_high
    stuck_limit = round(limits.stuck_s * setup.rate)
    plateau_limit = round(_CLIP_PLATEAU_S * setup.rate)
    return _Sensor.new(
        gain=channel.sign * channel.scale,
        offset=channel.offset,
        square_root=channel.square_root,
        limit=_IMPOSSIBLE.get(name, _ABSURD) if limits.calibrated else _ABSURD,
        above_clip_low=math.nextafter(clip_low, math.inf),
        below_clip_high=math.nextafter(clip_high, -math.inf),
        delay=skew_delay(setup, name),
        period=_common_period(setup),
        # Pes may come at a lower rate, so the stage that reads it interpolates.
        bridge_limit=0 if name == "pes" else round(limits.bridge_s * setup.rate),
        hold_limit=math.ceil(_LONGEST_HOLD_S * setup.rate),
        stuck_limit=stuck_limit,
        stuck_ticks=round(limits.stuck_s * TICK_HZ),
        plateau_limit=plateau_limit,
        patience=min(stuck_limit, plateau_limit) if "stuck_bit" in bits else sys.maxsize,
        can_rest=name == "flow",
        previous=math.nan,
        recent=math.nan,
        lowest=math.inf,
        highest=-math.inf,
        **bits,
    )


def _common_period(setup: Setup) -> int:
    """The lag, in samples, that comes closest to whole cycles of every carrier."""
    if not setup.carriers_hz:
        return round(0.1 * setup.rate)
    shortest = max(round(setup.rate / setup.carriers_hz[0]), round(0.1 * setup.rate))
    lags = np.arange(shortest, math.ceil(_LONGEST_PERIOD_S * setup.rate) + 1)
    cycles = np.outer(lags, setup.carriers_hz) / setup.rate
    mismatch = np.abs(cycles - np.round(cycles)).sum(axis=1)
    return int(lags[np.argmin(mismatch.round(6))])


@inline
def _scale(sensor: _Sensor, raw: float) -> float:
    value = raw - sensor.offset
    if sensor.square_root:
        value = math.copysign(math.sqrt(abs(value)), value)
    value *= sensor.gain
    return value if abs(value) < sensor.limit else math.nan


@kernel
def _scaled(sensor: _Sensor, raw: Floats) -> Floats:
    values = np.empty(len(raw))
    for i in range(len(raw)):
        values[i] = _scale(sensor, raw[i])
    return values


@inline
def _remember(sensor: _Sensor, value: float) -> None:
    if sensor.can_rest:
        put(sensor.recent, sensor.ticks, value)
        sensor.ticks += 1


@inline
def _is_at_rest(sensor: _Sensor, value: float) -> bool:
    """Still air reads the flow's baseline, and only a dead band or coarse steps can repeat that."""
    total, count, repeats = 0.0, 0, 0
    lowest, highest, step = math.inf, -math.inf, math.inf
    for i in range(_RECENT_TICKS):
        each = sensor.recent[i]
        if not math.isnan(each):
            total, count, repeats = total + each, count + 1, repeats + (each == value)
            lowest, highest = min(lowest, each), max(highest, each)
            change = abs(each - at(sensor.recent, i - 1))
            if change > 0:
                step = min(step, change)
    if step == math.inf:  # it has never moved
        return False
    away = abs(value - total / count)
    is_near = away <= max(_NEAR_BASELINE * (highest - lowest), step)
    came_before = repeats - sensor.stuck_ticks >= _EARLIER_VISITS
    if value == 0:
        return is_near or came_before
    return is_near and (came_before or away <= _REST_STEPS * step)


@inline
def _health(sensor: _Sensor, raw: float) -> int:
    """Fault bits for one reading. A plateau at the highest or lowest value yet is clipping."""
    bits = 0 if sensor.above_clip_low <= raw <= sensor.below_clip_high else sensor.clipped_bit
    if raw != sensor.previous:
        sensor.previous = raw
        sensor.repeats = 0
        sensor.lowest = min(sensor.lowest, raw)
        sensor.highest = max(sensor.highest, raw)
        return bits
    sensor.repeats += 1
    if sensor.repeats == sensor.stuck_limit:
        sensor.is_resting = sensor.can_rest and _is_at_rest(sensor, _scale(sensor, raw))
    if sensor.repeats >= sensor.stuck_limit:
        return bits if sensor.is_resting else sensor.stuck_bit
    if sensor.repeats >= sensor.plateau_limit and (raw == sensor.highest or raw == sensor.lowest):
        return sensor.clipped_bit
    return bits


@inline
def _bridge(sensor: _Sensor, history: Floats, index: int) -> float:
    """Continue the last whole carrier cycles along their trend, or give up and return NaN.

    Until there are whole cycles, the last value is held for a moment. Otherwise a sensor that
    misses a sample in every cycle would never begin.
    """
    has_cycles = sensor.unbroken - sensor.gap > sensor.period
    can_hold = sensor.unbroken > 0 and sensor.gap < sensor.hold_limit
    if sensor.debt >= sensor.bridge_limit or not (has_cycles or can_hold):
        sensor.unbroken, sensor.gap = -1, 0
        return math.nan
    if has_cycles and not sensor.gap:
        sensor.drift = at(history, index - 1) - at(history, index - 1 - sensor.period)
    sensor.debt += 1
    sensor.gap += 1
    return (
        at(history, index - sensor.period) + sensor.drift if has_cycles else at(history, index - 1)
    )


@inline
def _close_gap(sensor: _Sensor, history: Floats, index: int, value: float) -> None:
    """Draw the bridged history towards a straight line; the shorter the gap, the further.

    Gaps that recur with the cycles copy each other, and their errors would add up without end.
    """
    gap, sensor.gap = sensor.gap, 0
    for back in range(1, gap + 1):
        straight = value + (at(history, index - gap - 1) - value) * back / (gap + 1)
        bridged = at(history, index - back)
        put(history, index - back, bridged + (straight - bridged) / gap)


@inline
def _pass_ordinary(
    sensor: _Sensor, history: Floats, values: Floats, first_sample: int, start: int, end: int
) -> int:
    """Condition readings up to the first that needs care, and return its place.

    Nearly all need none: they are within the range of the plausible ones so far, and on no plateau.
    """
    offset, gain = sensor.offset, sensor.gain
    low = max(sensor.lowest, sensor.above_clip_low)
    high = min(sensor.highest, sensor.below_clip_high)
    previous, repeats, patience, count = sensor.previous, sensor.repeats, sensor.patience, 0
    ahead = values[start:end]  # counting from zero spares the test for a negative index
    for i in range(len(ahead)):
        raw = ahead[i]
        run = repeats + 1 if raw == previous else 0
        if not (low <= raw <= high and run < patience):
            break
        ahead[i], previous, repeats, count = (raw - offset) * gain, raw, run, i + 1
    for i in range(max(count - len(history), 0), count):
        put(history, first_sample + start + i, ahead[i])
    sensor.previous, sensor.repeats = previous, repeats
    sensor.debt = max(sensor.debt - count, 0)
    sensor.unbroken += count
    return start + count


@lean_kernel
def _condition(
    sensor: _Sensor,
    history: Floats,
    values: Floats,
    first_sample: int,
    tick_ends: Ints,
    faults: Ints,
    lost: Ints,
) -> None:
    """Condition `values` in place, adding to each tick's `faults`."""
    start = done = 0
    for tick, end in enumerate(tick_ends):
        if end <= done:  # the whole tick was ordinary
            lost[tick], start = sensor.lost, end
            _remember(sensor, values[end - 1])
            continue
        bits = 0
        if done <= start and not (sensor.square_root or sensor.delay or sensor.gap):
            done = _pass_ordinary(sensor, history, values, first_sample, start, tick_ends[-1])
        for i in range(max(start, done), end):
            index = first_sample + i
            value = _scale(sensor, values[i])
            if math.isnan(value):
                sensor.lost += 1
                value = _bridge(sensor, history, index)
            else:
                bits |= _health(sensor, values[i])
                _close_gap(sensor, history, index, value)
                sensor.debt = max(sensor.debt - 1, 0)
            sensor.unbroken += 1
            put(history, index, value)
            if sensor.delay:
                value = at(history, max(index - sensor.delay, 0))
            if math.isnan(value):
                bits |= sensor.missing_bit
            values[i] = value
        faults[tick] |= bits
        lost[tick], start = sensor.lost, end
        _remember(sensor, values[end - 1])
    for i in range(start, len(values)):
        sensor.lost += math.isnan(_scale(sensor, values[i]))
    lost[-1] = sensor.lost
