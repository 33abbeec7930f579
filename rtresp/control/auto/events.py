"""Rises for apneas and hypopneas that no narrowing has announced."""

import math
from collections import deque

from rtresp.control.auto.restraint import shows_heartbeat
from rtresp.control.auto.titration import Rise
from rtresp.messages import Event
from rtresp.profile import Auto

_KEPT = 0.9
_HYPOPNEA_SHARE = 0.6  # of an apnea's step
# As the pressure rises, obstructive apneas give way to hypopneas. So in a sleeper who has had such
# apneas, long hypopneas that keep coming are answered even if their shape says nothing.
_LEAST_APNEAS, _LONG_S, _RECURRING_S = 2, 15.0, 600.0
# Without such apneas it takes a run of them, as dense as in severe disease.
_RUN, _RUN_S = 3, 420.0


class EventSigns:
    def __init__(self, settings: Auto) -> None:
        self._settings = settings
        self._answered: int | None = None
        self._apneas = 0
        self._last_end = -math.inf
        self._long_ends = deque([-math.inf] * _RUN, maxlen=_RUN)

    def on_event(self, event: Event, is_answered: bool, is_central: bool) -> Rise | None:
        if event.kind not in ("apnea", "hypopnea"):
            return None
        is_obstruction = self._is_obstruction(event, is_central)
        if event.duration:
            self._last_end = event.t + event.duration
            if event.duration >= _LONG_S and event.state == "closed":
                self._long_ends.append(self._last_end)
        if not is_obstruction or is_answered or event.id == self._answered:
            return None
        self._answered, step = event.id, self._settings.apnea_step
        self._apneas += event.kind == "apnea" and event.id > 0  # a second opinion is no new apnea
        step *= 1 if event.kind == "apnea" else _HYPOPNEA_SHARE
        cause = "recurring" if event.cause == "central" else event.cause
        if event.cause == "unknown" or event.evidence == "flow":
            ceiling = self._settings.guess_ceiling_cmh2o
            return Rise(step, f"{cause} {event.kind}", "guess", _KEPT, ceiling)
        return Rise(step, f"{cause} {event.kind}", "event", _KEPT)

    def _is_obstruction(self, event: Event, is_central: bool) -> bool:
        if is_central and event.evidence != "impedance":
            return False
        if event.cause in ("obstructive", "mixed"):
            return True
        if event.kind == "apnea":
            return event.cause == "unknown" and not shows_heartbeat(event)
        is_unsure = event.cause == "unknown" or event.evidence == "flow"
        is_recurring = event.t - self._last_end < _RECURRING_S and self._apneas >= _LEAST_APNEAS
        is_in_run = event.t - self._long_ends[0] < _RUN_S
        return is_unsure and (is_recurring or is_in_run) and (event.duration or 0) >= _LONG_S
