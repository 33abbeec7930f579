"""Rises for apneas and hypopneas that no narrowing has announced."""

from rtresp.control.auto.restraint import shows_heartbeat
from rtresp.control.auto.titration import Rise
from rtresp.messages import Event
from rtresp.profile import Auto

_KEPT = 0.8
_HYPOPNEA_SHARE = 0.5  # of an apnea's step


class EventSigns:
    def __init__(self, settings: Auto) -> None:
        self._settings = settings
        self._answered: int | None = None

    def on_event(self, event: Event, is_answered: bool, is_central: bool) -> Rise | None:
        if event.kind not in ("apnea", "hypopnea") or event.id == self._answered or is_answered:
            return None
        is_seen = event.evidence == "impedance"
        if event.cause == "central" or (is_central and not is_seen):
            return None
        # A heartbeat in the flow speaks for an open airway, and a hypopnea may be either.
        if event.cause == "unknown" and (event.kind == "hypopnea" or shows_heartbeat(event)):
            return None
        self._answered, reason = event.id, f"{event.cause} {event.kind}"
        step = self._settings.apnea_step * (1 if event.kind == "apnea" else _HYPOPNEA_SHARE)
        if event.cause == "unknown" or event.evidence == "flow":
            return Rise(step, reason, "guess", _KEPT, self._settings.guess_ceiling_cmh2o)
        return Rise(step, reason, "event", _KEPT)
