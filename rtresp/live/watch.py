"""Looks for wiring mistakes and failures in a live rig, and names them in each status."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np

from rtresp.arrays import Floats
from rtresp.live.tones import find_tones
from rtresp.messages import Status
from rtresp.recordings.plausibility import JUDGED_S, Means, doubts_about, scaled
from rtresp.setup import Setup
from rtresp.source.abilities import RigState

_JUDGE_EVERY_S = 5
_PUMP_PATIENCE_S = 5  # a carrier takes a second to be found again after a gap
_TONE_S = 4.0
_SAME_HZ = 0.25
_NEAR = 0.5  # of a carrier's frequency: a tone within it is that carrier, mistuned
_FOLLOW_S = 8  # two breaths, which also gives a blower time to get there
_BLIND = frozenset({"missing", "stuck", "pressure_missing", "pressure_stuck", "mask_off"})

log = logging.getLogger("rtresp")


class RigWatch:
    """A fault stays in `Status.faults` for as long as it lasts, and is warned of once."""

    def __init__(self, setup: Setup) -> None:
        self._profile = setup.profile
        self._signals = _Signals(setup)
        self._pump = _Pump(setup) if "pressure" in setup.channels else None
        self._blower = _Blower(setup.profile.control.follow_cmh2o)
        self._warned: set[str] = set()

    def add(self, raw: Mapping[str, Floats]) -> None:
        """Take the samples of a block, before its statuses are judged."""
        self._signals.add(raw)
        if self._pump:
            self._pump.add(scaled(raw["pressure"], self._profile.pressure))

    def judge(self, status: Status, rig: RigState) -> Status:
        found = dict(self._signals.faults(status))
        # One mistake should have one name, and not those of its consequences too.
        is_pressure_sound = not any(name.startswith("pressure") for name in found)
        if is_pressure_sound:
            found |= self._blower.faults(status)
        if self._pump and is_pressure_sound:
            found |= self._pump.faults(status)
        if rig.is_rate_wrong:
            found.pop("pump_off_frequency", None)
        for name in sorted(found.keys() - self._warned):
            log.warning("%s", found[name])
        self._warned |= found.keys()
        names = [*found, *["wrong_rate"] * rig.is_rate_wrong]  # of which the source warns
        return replace(status, faults=status.faults + names) if names else status


class _Signals:
    """Units and signs, judged as a file's are, but always on the last minutes."""

    def __init__(self, setup: Setup) -> None:
        self._profile = setup.profile
        self._means = Means(setup.rate, setup.profile, JUDGED_S)
        self.add = self._means.add
        self._found: dict[str, str] = {}

    def faults(self, status: Status) -> dict[str, str]:
        if status.t % _JUDGE_EVERY_S == 0:
            self._found = doubts_about(self._means, self._profile, is_live=True)
        return self._found


class _Pump:
    def __init__(self, setup: Setup) -> None:
        self._rate, self._settings = setup.rate, setup.profile.oscillometry
        self._carriers_hz = setup.carriers_hz
        # The default carriers are only looked for, so a rig may well lack them.
        self._promised = set(self._settings.carriers_hz or ())
        self._present_s = dict.fromkeys(self._carriers_hz, 0)
        self._absent_s = dict.fromkeys(self._carriers_hz, 0)
        self._pressure: Floats = np.empty(0)
        self._found: dict[str, str] = {}

    def add(self, pressure: Floats) -> None:
        self._pressure = np.concatenate((self._pressure, pressure))[-round(_TONE_S * self._rate) :]

    def faults(self, status: Status) -> dict[str, str]:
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
            self._found = {}
        elif _BLIND.isdisjoint(status.faults) and (
            not self._found or status.t % _JUDGE_EVERY_S == 0
        ):
            self._found = self._explain(missed, present)
        return self._found

    def _explain(self, missed: list[float], present: list[float]) -> dict[str, str]:
        found = {}
        tones = find_tones(self._pressure, self._rate, self._settings.min_amplitude_cmh2o)
        strays = [tone.hz for tone in tones if all(abs(tone.hz - hz) > 1 for hz in present)]
        for hz in missed:
            stray = min(strays, key=lambda each: abs(each - hz), default=0.0)
            if abs(stray - hz) <= _SAME_HZ:  # one wild sample can hide it from the stage a while
                continue
            if abs(stray - hz) < _NEAR * hz:
                found["pump_off_frequency"] = (
                    f"the pump runs at {stray:.1f} Hz where {hz:g} Hz is expected; "
                    "correct the pump or the sample rate, or give its frequencies with --fot"
                )
            elif hz in self._promised:
                found["pump_stopped"] = (
                    f"the pump seems to have stopped: the pressure shows no {hz:g} Hz carrier; "
                    "check its power and its tube"
                )
        return found


class _Blower:
    def __init__(self, tolerance_cmh2o: float) -> None:
        self._tolerance = tolerance_cmh2o
        self._measured: deque[float] = deque(maxlen=_FOLLOW_S)
        self._commanded: deque[float] = deque(maxlen=2 * _FOLLOW_S)

    def faults(self, status: Status) -> dict[str, str]:
        if status.commanded is None or status.pressure is None or "mask_off" in status.faults:
            self._measured.clear()
            return {}
        self._measured.append(status.pressure)
        self._commanded.append(status.commanded)
        if len(self._measured) < _FOLLOW_S:
            return {}
        measured = fmean(self._measured)
        if max(min(self._commanded) - measured, measured - max(self._commanded)) <= self._tolerance:
            return {}
        return {
            "pressure_not_following": f"the mask's pressure of {measured:.1f} cmH2O does not "
            f"follow the command of {status.commanded:.1f}; check the board's own limits, "
            "the blower, the tubing and pressure.scale"
        }
