"""Rises for what the oscillation shows: a servo that runs for as long as the airway is narrowed."""

import math
from collections import deque

from rtresp.control.auto.titration import Rise, Sign
from rtresp.messages import ChangePoint, Event, Status
from rtresp.profile import Control

_MEASURED_S = 10.0  # without a reading for this long, the pump has died
_CREEP_AFTER_S = 45.0  # few lapses of tone last longer, so this is lasting limitation
_BLIND_RATIO = 1.5  # taken for a narrowing from an engine that does not give the ratio
_MOST_FOR_ONE = 6.0  # cmH2O; if that has not opened the airway, it is not the pharynx
_MOST_CREEP = 6.0
_MOST_IN_DOUBT, _LATE_S, _ALONE_S = 2.0, 6.0, 600.0
_SLACKENING_RATIO = 1.1
_SLACKENING_STEP = 0.2
_SLACKENING_EVERY_S = 180.0


class AirwayServo:
    def __init__(self, limits: Control) -> None:
        self._limits, self._settings = limits, limits.auto
        self._now = 0.0
        self._measured_at = self._recovered_at = self._slackened_at = -math.inf
        self._since: float | None = None
        self._added = self._crept = 0.0  # for the narrowing at hand
        self._is_doubtful = False
        self._onsets = deque([-math.inf] * 2, maxlen=2)

    @property
    def is_measured(self) -> bool:
        return self._now - self._measured_at < _MEASURED_S

    @property
    def is_narrowed(self) -> bool:
        return self._since is not None

    def has_answered(self, event: Event) -> bool:
        is_awaited = self.is_measured and event.state == "open"  # its narrowing may yet be told
        return is_awaited or self.is_narrowed or self._recovered_at > event.t

    def on_message(self, message: Status | ChangePoint | Event) -> Rise | None:
        match message:
            case Status():
                return self._on_status(message)
            case ChangePoint():
                return self._on_change_point(message)
        return self._on_narrowing(message)

    def _on_narrowing(self, event: Event) -> Rise | None:
        if event.state == "closed":
            self._since, self._recovered_at = None, event.t + (event.duration or 0)
            return None
        # One that is told late began at a stroke in a restless sleeper, as a held breath does.
        is_alone = event.t - self._onsets[0] > _ALONE_S
        self._onsets.append(event.t)
        self._is_doubtful = is_alone and event.detected_at - event.t > _LATE_S
        self._since, self._added, self._crept = self._now, 0.0, 0.0
        return self._rise(self._settings.narrowing_step, "the airway is narrowing")

    def _on_status(self, status: Status) -> Rise | None:
        self._now, ratio = status.t, status.airway_ratio
        if ratio is not None:
            self._measured_at = status.t
        settings, ratio = self._settings, ratio or _BLIND_RATIO * (not self.is_measured)
        step = min(settings.servo_gain * (ratio - settings.servo_ratio), self._limits.slew_cmh2o_s)
        if self._since is None:
            return None
        if step > 0:
            has_room = self._added < (_MOST_IN_DOUBT if self._is_doubtful else _MOST_FOR_ONE)
            return self._rise(step, "the airway is narrowing") if has_room else None
        if status.t - self._since > _CREEP_AFTER_S and self._crept < _MOST_CREEP:
            self._crept += settings.creep_cmh2o_s
            return Rise(settings.creep_cmh2o_s, "the airway stays narrow", "narrowing", 1.0)
        return None

    def _on_change_point(self, point: ChangePoint) -> Rise | None:
        # A leak moves the phase too, but it lowers the modulus; so does the end of an event.
        is_due = self._now - self._slackened_at > _SLACKENING_EVERY_S and not self.is_narrowed
        if not (self._limits.change_points and is_due and point.modulus_ratio >= _SLACKENING_RATIO):
            return None
        self._slackened_at = self._now
        return Rise(_SLACKENING_STEP, "change point: the airway is slackening", "narrowing", 0.0)

    def _rise(self, step: float, reason: str) -> Rise | None:
        self._added += step
        sign: Sign = "doubt" if self._is_doubtful else "narrowing"
        return Rise(step, reason, sign, self._settings.kept_share)
