"""The night report: gathers a stream as it runs, and writes it as one page."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtresp.errors import RtrespError
from rtresp.messages import KINDS, Breath, ChangePoint, Event, Message, Status, Summary, to_fields
from rtresp.recordings import Annotation, Recording
from rtresp.recordings.references import Reference as Reference
from rtresp.setup import Setup
from rtresp.source import Source, TimedEvent
from rtresp.source.abilities import Tapped, abilities_of, untapped
from rtresp.view.page import write_page
from rtresp.view.report_page import NIGHT, packed
from rtresp.view.report_signals import Signals, Trace

_UNUSABLE = ("mask_off", "signal_loss")
_BREATH_FIELDS = ("t", "ti", "volume", "peak_flow", "ifl", "fl_index")


class Report:
    """Run `report.source` in place of the source, `add` its default topics, and then `write`."""

    def __init__(self, source: Source, setup: Setup) -> None:
        self._original, self._setup = untapped(source), setup
        self._signals = Signals(setup)
        self._signals.warm_up()
        self.source: Source = Tapped(source, self._signals.add)
        self.summary: Summary | None = None
        abilities = abilities_of(source)
        self._start, self._is_live = abilities.start, abilities.is_live
        self._leaks: list[float | None] = []
        self._targets: list[float | None] = []
        self._events: list[Event] = []
        self._breaths: list[list[float]] = []
        self._change_points: list[tuple[float, float]] = []

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Status):
                self._leaks.append(message.leak if message.usable else None)
                self._targets.append(message.target)
            elif isinstance(message, Breath):
                self._breaths.append([round(getattr(message, f), 3) for f in _BREATH_FIELDS])
            elif isinstance(message, Event) and message.state == "closed":
                self._events.append(message)
            elif isinstance(message, ChangePoint):
                self._change_points.append((round(message.t, 2), message.hz))
            elif isinstance(message, Summary):
                self.summary = message
        if self._is_live and not self._start and self._leaks:
            began = datetime.now().timestamp() - len(self._leaks)
            self._start = datetime.fromtimestamp(began)

    def write(
        self,
        path: Path,
        title: str,
        *,
        reference: Reference | None = None,
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        """`warnings` stand above the figures, and `notes` under the title."""
        if not self.summary:
            raise RtrespError("a report needs the summary: let the stream end first")
        end, theirs = self.summary.t, None
        if reference:
            inside = [e for e in reference.events if e.t <= end and e.t + (e.duration or 0) >= 0]
            theirs = {"name": reference.name, "events": [_row(event) for event in inside]}
            if outside := len(reference.events) - len(inside):
                notes = [*notes, f"Reference annotations outside this time, not shown: {outside}."]
        traces = self._traces(end)
        night = {
            "title": title,
            "start": self._start and self._start.replace(tzinfo=None).isoformat("T", "seconds"),
            "warnings": list(warnings),
            "notes": list(notes),
            "summary": to_fields(self.summary),
            "kinds": KINDS,
            "has_flow": self._setup.has_flow,
            "calibrated": self._setup.profile.conditioning.calibrated,
            "levels": self._levels(traces),
            "carrier_share": max(
                (np.isfinite(t.values).mean() for n, t in traces.items() if "phase" in n), default=0
            ),
            "events": [_row(event) for event in self._events],
            "reference": theirs,
            "breath_fields": _BREATH_FIELDS,
            "breaths": self._breaths,
            "change_points": self._change_points,
            "traces": {
                name: {"t": trace.t, "rate": trace.rate, "packed": packed(trace.values)}
                for name, trace in traces.items()
            },
        }
        write_page(path, NIGHT, night)

    def _traces(self, end: float) -> dict[str, Trace]:
        """Those that hold anything. A source may have been read beyond the `end`."""
        traces = {name: trace.until(end) for name, trace in self._signals.traces().items()}
        traces["leak"] = Trace(1.0, 1.0, np.array(self._leaks, np.float32) * np.float32(60))
        targets = self._targets if any(self._targets) else self._recorded_targets()
        traces["target"] = Trace(0.5, 1.0, np.array(targets, np.float32))
        return {name: trace for name, trace in traces.items() if np.isfinite(trace.values).any()}

    def _levels(self, traces: dict[str, Trace]) -> dict[str, list[float]]:
        """The median and the 95th percentile of pressure and leak, over the usable time."""
        levels = {}
        for name in filter(traces.__contains__, ("pressure", "leak")):
            trace = traces[name]
            times = trace.t + np.arange(len(trace.values)) / trace.rate
            counted = np.isfinite(trace.values)
            for event in self._events:
                if event.kind in _UNUSABLE:
                    first, end = np.searchsorted(times, (event.t, event.t + (event.duration or 0)))
                    counted[first:end] = False
            if counted.any():
                levels[name] = np.percentile(trace.values[counted], (50, 95)).tolist()
        return levels

    def _recorded_targets(self) -> list[float | None]:
        """The targets of the run that a log was made of, second by second."""
        if not isinstance(self._original, Recording) or self._original.origin.is_pipe:
            return []
        statuses = self._original.messages({Status.topic})
        targets = {round(each.t): each.target for each in statuses if isinstance(each, Status)}
        return [targets.get(second + 1) for second in range(len(self._targets))]


def _row(event: TimedEvent) -> dict[str, Any]:
    return {
        "t": round(event.t, 2),
        "duration": round(event.duration or 0, 2),
        "kind": event.kind or "other",
        "cause": event.cause,
        "text": event.text if isinstance(event, Annotation) else "",
    }
