"""What a worker makes of one night for `--report`: its page, and its figures for the overview."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from rtresp.analysis.reporting import night_data
from rtresp.messages import Event, Message
from rtresp.recordings import Recording
from rtresp.recordings.references import Found, Reference
from rtresp.scoring import Span
from rtresp.setup import Setup
from rtresp.view.glance import Glance, by_kind_and_cause
from rtresp.view.report import Report

_SHORTEST_BREAK_S = 60  # a shorter one would not show in a night drawn 100 pixels high


class NightPage:
    """Run `source` in place of the recording, and `add` the default topics."""

    def __init__(self, recording: Recording, setup: Setup, warnings: Sequence[str]) -> None:
        self._recording, self._warnings = recording, warnings
        self._report = Report(recording, setup)
        self.source = self._report.source
        self._events: list[Event] = []

    def add(self, message: Message) -> None:
        self._report.add((message,))
        if isinstance(message, Event) and message.state == "closed":
            self._events.append(message)

    def as_json(self, reference: Found | None, recorded: Sequence[Span]) -> str:
        """`recorded` is where there are samples. Only there do the reference's events count."""
        shown = Reference(*reference) if reference else None
        data = night_data(self._report, self._recording.origin.name, shown, self._warnings)
        summary, theirs = self._report.shown_summary(), None
        if reference:
            theirs = by_kind_and_cause(
                event
                for event in reference.events
                if any(first <= event.end and event.t <= last for first, last in recorded)
            )
        glance = Glance(
            start=data["start"],
            is_from_a_card=bool(self._recording.sessions),
            sessions=_joined(recorded),
            used_hours=sum(last - first for first, last in recorded) / 3600,
            scored_hours=0.0 if summary.ahi is None else summary.hours,
            events=by_kind_and_cause(self._events),
            reference=theirs,
            limited_hours=summary.seconds["flow_limitation"] / 3600 if data["has_flow"] else None,
            levels=data["levels"],
            warnings=[*data["warnings"], *data["remarks"]],
        )
        return json.dumps({"data": data, "glance": asdict(glance)})


def _joined(spans: Sequence[Span]) -> list[list[int]]:
    joined: list[list[int]] = []
    for first, last in spans:
        if joined and first - joined[-1][1] < _SHORTEST_BREAK_S:
            joined[-1][1] = round(last)
        else:
            joined.append([round(first), round(last)])
    return joined
