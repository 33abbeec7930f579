"""Looks for wiring mistakes and failures in a live rig, and names them in each status."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

import numpy as np

from rtresp.arrays import Floats
from rtresp.control.over_pressure import over_pressure_cmh2o
from rtresp.dsp.tones import find_tones
from rtresp.faults import (
    BLOWER,
    OVER_PRESSURE,
    PRESSURE_NOT_FOLLOWING,
    PUMP_OFF_FREQUENCY,
    PUMP_STOPPED,
    VENT_BLOCKED,
    WATER_IN_HOSE,
    WRONG_RATE,
    Fault,
    named,
)
from rtresp.messages import Status
from rtresp.profile import Control
from rtresp.recordings.plausibility import JUDGED_S, Means, doubts_about, scaled
from rtresp.setup import Setup
from rtresp.source.abilities import RigState
from rtresp.stages.vent import VentAsLeak

_JUDGE_EVERY_S = 5
_PUMP_PATIENCE_S = 5  # a carrier takes a second to be found again after a gap
_TONE_S = 4.0
_SAME_HZ = 0.25
_NEAR = 0.5  # of a carrier's frequency: a tone within it is that carrier, mistuned
_FOLLOW_S = 8  # two breaths, which also gives a blower time to get there
_OVER_S = 1.5  # a cough is shorter, and between two the pressure falls
_OVER_SHARE = 0.9
_CORRUPT_CMH2O = 200.0  # as for the conditioning, which counts such a reading as missing
_BLIND = frozenset({"missing", "stuck", "pressure_missing", "pressure_stuck", "mask_off"})
# These faults of the stages need telling, since they leave the signal looking well.
_UNSEEN = (WATER_IN_HOSE, VENT_BLOCKED)

log = logging.getLogger("rtresp")


class RigWatch:
    """A fault stays in `Status.faults` for as long as it lasts, and is warned of once."""

    def __init__(self, setup: Setup) -> None:
        self._signals = _Signals(setup)
        self._pressure = _RecentPressure(setup) if "pressure" in setup.channels else None
        self._pump = _Pump(setup)
        self._blower = _Blower(setup.profile.control.follow_cmh2o)
        self._vent_as_leak: VentAsLeak | None = VentAsLeak(setup)  # until it has warned
        self._limits = setup.profile.control
        self._warned = {WRONG_RATE.name}  # the source does, as it knows the remedy

    def add(self, raw: Mapping[str, Floats]) -> None:
        """Take the samples of a block, before its statuses are judged."""
        self._signals.add(raw)
        if self._pressure:
            self._pressure.add(raw["pressure"])

    def work_ahead(self) -> None:
        """Do the slow part of a coming `judge` now, while no message waits for it."""
        self._signals.review()

    def judge(self, status: Status, rig: RigState) -> Status:
        found = [*map(named, rig.board_faults), *self._signals.faults(status)]
        if self._pressure:
            if over := over_pressure(self._pressure.before(status.t, _OVER_S), self._limits):
                found.append(over)
            # One mistake should have one name, and not those of its consequences too.
            if not any("pressure" in each.name or each.name == BLOWER.name for each in found):
                found += self._blower.faults(status)
                found += self._pump.faults(status, self._pressure.before(status.t, _TONE_S))
        if rig.is_rate_wrong:
            found = [each for each in found if each.name != PUMP_OFF_FREQUENCY.name] + [WRONG_RATE]
        by_name = {each.name: each for each in found}
        if not by_name:
            self._judge_leak(status)
        unseen = {each.name: each for each in _UNSEEN if each.name in status.faults}
        for name, fault in sorted((by_name | unseen).items()):
            if name not in self._warned:
                log.warning("%s", fault)
                self._warned.add(name)
        return replace(status, faults=[*status.faults, *by_name]) if by_name else status

    def _judge_leak(self, status: Status) -> None:
        if status.leak is None or status.pressure is None or not _BLIND.isdisjoint(status.faults):
            return
        if self._vent_as_leak:
            self._vent_as_leak.add_second(status.leak, status.pressure)
            if warning := self._vent_as_leak.warning:
                log.warning("%s", warning)
                self._vent_as_leak = None


class _RecentPressure:
    """In cmH2O. After a backlog one block holds many statuses, and each needs its own seconds."""

    def __init__(self, setup: Setup) -> None:
        self._rate, self._channel = setup.rate, setup.profile.pressure
        self._values: Floats = np.empty(0)
        self._first = 0

    def add(self, raw: Floats) -> None:
        kept = self._values[-round(_TONE_S * self._rate) :]
        self._first += len(self._values) - len(kept)
        self._values = np.concatenate((kept, scaled(raw, self._channel)))

    def before(self, t: float, seconds: float) -> Floats:
        end = round(t * self._rate) - self._first
        return self._values[max(end - round(seconds * self._rate), 0) : end]


def over_pressure(pressure: Floats, limits: Control) -> Fault | None:
    """The fault, if nearly all of these samples are too high."""
    limit = over_pressure_cmh2o(limits)
    if not np.count_nonzero(pressure > limit):  # as is usual, and the status is waiting
        return None
    present = pressure[np.abs(pressure) < _CORRUPT_CMH2O]
    if 2 * len(present) <= len(pressure) or np.mean(present > limit) < _OVER_SHARE:
        return None
    return OVER_PRESSURE.seen(f"{np.median(present):.1f} cmH2O, where {limit:g} is the most")


class _Signals:
    """Units and signs, judged as a file's are, but always on the last minutes."""

    def __init__(self, setup: Setup) -> None:
        self._profile = setup.profile
        self._means = Means(setup.rate, setup.profile, JUDGED_S)
        self.add = self._means.add
        self._found: list[Fault] = []
        self._is_due = False

    def review(self) -> None:
        if self._is_due:
            self._found = doubts_about(self._means, self._profile, is_live=True)
            self._is_due = False

    def faults(self, status: Status) -> list[Fault]:
        self.review()
        self._is_due = (status.t + 1) % _JUDGE_EVERY_S == 0  # by the next status
        return self._found


class _Pump:
    def __init__(self, setup: Setup) -> None:
        self._rate, self._settings = setup.rate, setup.profile.oscillometry
        self._carriers_hz = setup.carriers_hz
        # The default carriers are only looked for, so a rig may well lack them.
        self._promised = set(self._settings.carriers_hz or ())
        self._present_s = dict.fromkeys(self._carriers_hz, 0)
        self._absent_s = dict.fromkeys(self._carriers_hz, 0)
        self._found: list[Fault] = []

    def faults(self, status: Status, pressure: Floats) -> list[Fault]:
        present = status.carriers_hz or []
        for hz in self._carriers_hz:
            if hz in present:
                self._present_s[hz], self._absent_s[hz] = self._present_s[hz] + 1, 0
                if self._present_s[hz] >= _PUMP_PATIENCE_S:
                    self._promised.add(hz)
            elif _BLIND.isdisjoint(status.faults):
                self._present_s[hz], self._absent_s[hz] = 0, self._absent_s[hz] + 1
            elif not self._found:
                self._absent_s[hz] = 0
        absent = [hz for hz, seconds in self._absent_s.items() if seconds >= _PUMP_PATIENCE_S]
        missed = [hz for hz in absent if hz in self._promised or not present]
        if not missed:
            self._found = []
        elif _BLIND.isdisjoint(status.faults) and (
            not self._found or status.t % _JUDGE_EVERY_S == 0
        ):
            self._found = self._explain(missed, present, pressure)
        return self._found

    def _explain(self, missed: list[float], present: list[float], pressure: Floats) -> list[Fault]:
        found = []
        tones = find_tones(pressure, self._rate, self._settings.min_amplitude_cmh2o)
        strays = [tone.hz for tone in tones if all(abs(tone.hz - hz) > 1 for hz in present)]
        for hz in missed:
            stray = min(strays, key=lambda each: abs(each - hz), default=0.0)
            if abs(stray - hz) <= _SAME_HZ:  # one wild sample can hide it from the stage a while
                continue
            if abs(stray - hz) < _NEAR * hz:
                seen = f"it runs at {stray:.1f} Hz where {hz:g} Hz is expected"
                found.append(PUMP_OFF_FREQUENCY.seen(seen))
            elif hz in self._promised:
                found.append(PUMP_STOPPED.seen(f"the pressure shows no {hz:g} Hz carrier"))
        return found


class _Blower:
    def __init__(self, tolerance_cmh2o: float) -> None:
        self._tolerance = tolerance_cmh2o
        self._measured: deque[float] = deque(maxlen=_FOLLOW_S)
        self._commanded: deque[float] = deque(maxlen=2 * _FOLLOW_S)

    def faults(self, status: Status) -> list[Fault]:
        if status.commanded is None or status.pressure is None or "mask_off" in status.faults:
            self._measured.clear()
            return []
        self._measured.append(status.pressure)
        self._commanded.append(status.commanded)
        if len(self._measured) < _FOLLOW_S:
            return []
        measured = median(self._measured)  # which a cough does not move
        if max(min(self._commanded) - measured, measured - max(self._commanded)) <= self._tolerance:
            return []
        seen = f"{measured:.1f} cmH2O for a command of {status.commanded:.1f}"
        return [PRESSURE_NOT_FOLLOWING.seen(seen)]
