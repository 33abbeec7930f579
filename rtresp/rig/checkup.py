"""Takes a new rig through its check: at rest, while breathing, and if asked under a command."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtresp.errors import InputError
from rtresp.faults import MISSING, PRESSURE_NOT_FOLLOWING, WRONG_RATE
from rtresp.profile import Control
from rtresp.recordings.plausibility import scaled
from rtresp.rig.findings import Assessment, Finding, Samples
from rtresp.rig.zeroing import ZEROED, read_seconds, rest_of
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.source.abilities import RigState, abilities_of

STILL_S = 5.0
BREATHING_S = 30.0

_WAIT_FOR_BREATH_S = 30
_SETTLE_S = 3
_HOLD_S = 8
_MOST_LOST = 0.001
_MOST_UNANSWERED_S = 120


def check_test_pressure(cmh2o: float, limits: Control) -> None:
    if not limits.min_cmh2o <= cmh2o <= limits.max_cmh2o:
        raise InputError(
            f"--pressure must be from control.min_cmh2o to control.max_cmh2o, "
            f"{limits.min_cmh2o:g} to {limits.max_cmh2o:g}, not {cmh2o:g}"
        )


class Checkup:
    """`ask` gives the user an instruction, and returns when that has been carried out."""

    def __init__(self, source: Source, setup: Setup, ask: Callable[[str], None]) -> None:
        self.findings: list[Finding] = []
        self.corrections: dict[str, Any] = {}
        """The settings that were measured."""
        self._source, self._setup, self._ask = source, setup, ask
        self._can = abilities_of(source)

    def measure(self) -> None:
        """Check the sensors and the link. No pressure is commanded."""
        self._instruct("Switch off blower and pump, take off the mask and keep the rig still.")
        skipped = self._can.bad_frames()
        still = read_seconds(self._source, STILL_S)
        skipped = self._can.bad_frames() - skipped
        self._instruct(
            "Switch on blower and pump. Then breathe calmly through the rig, "
            f"or work a test lung, for {BREATHING_S + _SETTLE_S:g} s."
        )
        self._await_movement()
        skipped -= self._can.bad_frames()
        breathing = read_seconds(self._source, BREATHING_S)
        skipped += self._can.bad_frames()
        self.findings = [self._rate(), _loss([still, breathing], skipped)]
        try:
            assessment = Assessment(self._setup, still, breathing)
        except InputError as error:
            self.findings.append(Finding("sensors", "FAIL", str(error), "check their wiring"))
        else:
            self.findings += assessment.findings
            self.corrections = assessment.corrections

    def try_pressure(self, cmh2o: float) -> None:
        """Go to `cmh2o` at the slew, and see whether the mask's pressure follows."""
        profile = self._setup.profile.updated(self.corrections)
        check_test_pressure(cmh2o, profile.control)
        needed = {"sensors", "pressure offset", "pressure units"}
        is_unsound = any(f.name in needed and f.outcome == "FAIL" for f in self.findings)
        if is_unsound or "pressure" not in self._setup.channels or not self._can.set_pressure:
            text = "nothing was commanded, as it takes a sound pressure sensor"
            self.findings.append(Finding("blower", "skip", text))
            return
        self._instruct(f"The pressure will now go to {cmh2o:g} cmH2O. Keep the rig closed.")
        self._can.set_pressure(profile.control.min_cmh2o)
        held: list[float] = []
        for _ in range(_MOST_UNANSWERED_S + round(cmh2o / profile.control.slew_cmh2o_s)):
            raw = read_seconds(self._source, 1)["pressure"]
            self._can.set_pressure(cmh2o)
            if self._state().commanded in (cmh2o, None) and np.isfinite(raw).any():
                held.append(float(np.nanmean(scaled(raw, profile.pressure))))
            if len(held) == _SETTLE_S + _HOLD_S:
                break
        level = float(np.mean(held[-_HOLD_S:])) if held else np.nan
        text = f"the mask has {level:.1f} cmH2O for a command of {cmh2o:g}"
        if abs(level - cmh2o) <= profile.control.follow_cmh2o:
            self.findings.append(Finding("blower", "pass", text))
        else:
            self.findings.append(Finding("blower", "FAIL", text, PRESSURE_NOT_FOLLOWING.remedy))

    def _instruct(self, text: str) -> None:
        self._ask(text)
        if self._can.take_received:  # from before the user was ready
            self._can.take_received()

    def _await_movement(self) -> None:
        setup = self._setup
        name = next(name for name in reversed(ZEROED) if name in setup.channels)
        for _ in range(_WAIT_FOR_BREATH_S):
            raw = read_seconds(self._source, 1)[name]
            if np.isfinite(raw).all() and rest_of(name, raw, setup.rate, setup.profile).moves:
                break
        read_seconds(self._source, _SETTLE_S)

    def _state(self) -> RigState:
        return self._can.rig_state() if self._can.rig_state else RigState()

    def _rate(self) -> Finding:
        state, rate = self._state(), self._setup.rate
        if state.measured_rate is None:
            return Finding("rate", "skip", f"{rate:g} Hz; the link was too unsteady to time it")
        text = f"{rate:g} Hz, and {state.measured_rate:.1f} by this computer's clock"
        if state.is_rate_wrong:
            return Finding("rate", "FAIL", text, WRONG_RATE.remedy)
        return Finding("rate", "pass", text)


def _loss(stretches: list[Samples], skipped: int) -> Finding:
    is_lost = np.concatenate([np.isnan(list(each.values())).any(axis=0) for each in stretches])
    text = f"{is_lost.sum()} of {len(is_lost)} samples lost, and {skipped} frames or lines skipped"
    if is_lost.mean() <= _MOST_LOST:
        return Finding("loss", "pass", text)
    return Finding("loss", "FAIL", text, MISSING.remedy)
