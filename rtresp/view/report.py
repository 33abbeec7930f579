"""The night report: gathers a stream as it runs, and writes it as one page."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtresp.errors import RtrespError
from rtresp.messages import (
    KINDS,
    Breath,
    ChangePoint,
    Event,
    Message,
    Pressure,
    Status,
    Summary,
    to_fields,
)
from rtresp.recordings import Annotation, Recording
from rtresp.recordings.references import Reference as Reference
from rtresp.setup import Setup
from rtresp.source import Source, TimedEvent
from rtresp.source.abilities import Tapped, abilities_of, untapped
from rtresp.view import report_sessions as sessions
from rtresp.view.page import write_page
from rtresp.view.report_page import NIGHT, packed
from rtresp.view.report_signals import Signals, Trace, set_pressure

_BREATH_FIELDS = ("t", "ti", "volume", "peak_flow", "rate", "fl_index")


class Report:
    """Run `report.source` in place of the source, `add` its default topics, and then `write`."""

    def __init__(self, source: Source, setup: Setup) -> None:
        original = untapped(source)
        self._recording = original if isinstance(original, Recording) else None
        self._setup, self._signals = setup, Signals(setup)
        self._signals.warm_up()
        self.source: Source = Tapped(source, self._signals.add)
        self.summary: Summary | None = None
        abilities = abilities_of(source)
        self.start, self._is_live = abilities.start, abilities.is_live
        self._leaks: list[float | None] = []
        self._targets: list[float | None] = []
        self._changes: list[Pressure] = []
        self._events: list[Event] = []
        self._breaths: list[list[float | None]] = []
        self._change_points: list[tuple[float, float]] = []

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Status):
                self._leaks.append(message.leak if message.usable else None)
                self._targets.append(message.target)
            elif isinstance(message, Breath) and self._setup.has_flow:  # or it has no volume
                self._breaths.append([getattr(message, name) for name in _BREATH_FIELDS])
            elif isinstance(message, Event) and message.state == "closed":
                self._events.append(message)
            elif isinstance(message, Pressure):
                self._changes.append(message)
            elif isinstance(message, ChangePoint):
                self._change_points.append((round(message.t, 2), message.hz))
            elif isinstance(message, Summary):
                self.summary = message
        if self._is_live and not self.start and self._leaks:
            began = datetime.now().timestamp() - len(self._leaks)
            self.start = datetime.fromtimestamp(began)

    def shown_summary(self) -> Summary:
        """The summary as the page gives it: time with the machine off is not lost time."""
        if not self.summary:
            raise RtrespError("a report needs the summary: let the stream end first")
        off = self._machine_off(self.summary.t)
        return sessions.summary_while_on(self.summary, self._events, off, self._setup.rate)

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
        write_page(path, NIGHT, self.data(title, reference, warnings, notes))

    def data(
        self,
        title: str,
        reference: Reference | None = None,
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
        remarks: Sequence[str] = (),
    ) -> dict[str, Any]:
        """All that the page shows. `remarks` are warnings that do not put the AHI in doubt."""
        summary = self.shown_summary()
        end, theirs = summary.t, None
        off = self._machine_off(end)
        if reference:
            inside = [event for event in reference.events if _is_inside(event, end, off)]
            theirs = {"name": reference.name, "events": [_row(event) for event in inside]}
            if outside := len(reference.events) - len(inside):
                notes = [*notes, f"Reference annotations outside this time, not shown: {outside}."]
        targets, changes = self._therapy(end)
        traces = self._traces(end, targets)
        breaths = np.array(self._breaths, float).reshape(-1, len(_BREATH_FIELDS)).T
        return {
            "title": title,
            "start": self.start and self.start.replace(tzinfo=None).isoformat("T", "seconds"),
            "warnings": list(warnings),
            "remarks": list(remarks),
            "notes": list(notes),
            "summary": to_fields(summary),
            "rate": self._setup.rate,
            "machine_off": off,
            "kinds": KINDS,
            "has_flow": self._setup.has_flow,
            "calibrated": self._setup.profile.conditioning.calibrated,
            "levels": self._levels(traces),
            "carrier_share": max(
                (np.isfinite(t.values).mean() for n, t in traces.items() if "phase" in n), default=0
            ),
            "events": [_row(event) for event in sessions.events_while_on(self._events, off)],
            "reference": theirs,
            "pressure_changes": [(c.t, round(c.target, 3), c.reason) for c in changes],
            "breaths": dict(zip(_BREATH_FIELDS, map(packed, _BREATH_FIELDS, breaths), strict=True)),
            "change_points": self._change_points,
            "traces": {
                name: {"t": trace.t, "rate": trace.rate, **packed(name.split()[0], trace.values)}
                for name, trace in traces.items()
            },
        }

    def _machine_off(self, end: float) -> list[sessions.Span]:
        return sessions.between(self._recording.sessions, end) if self._recording else []

    def _traces(self, end: float, targets: Sequence[float | None]) -> dict[str, Trace]:
        """Those that hold anything. A source may have been read beyond the `end`."""
        traces = {name: trace.until(end) for name, trace in self._signals.traces().items()}
        traces["leak"] = Trace(1.0, 1.0, np.array(self._leaks, np.float32) * np.float32(60))
        traces["target"] = Trace(0.5, 1.0, np.array(targets, np.float32))
        machine = self._recording
        if machine and (noted := set_pressure(machine, end)):
            traces["set"] = noted
        return {name: trace for name, trace in traces.items() if np.isfinite(trace.values).any()}

    def _levels(self, traces: dict[str, Trace]) -> dict[str, list[float]]:
        """The median and the 95th percentile of pressures and leak, over the usable time."""
        levels = {}
        for name in filter(traces.__contains__, ("pressure", "set", "target", "leak")):
            trace = traces[name]
            times = trace.t + np.arange(len(trace.values)) / trace.rate
            counted = np.isfinite(trace.values)
            for event in self._events:
                if event.kind in sessions.UNUSABLE:
                    first, end = np.searchsorted(times, (event.t, event.t + (event.duration or 0)))
                    counted[first:end] = False
            if counted.any():
                levels[name] = np.percentile(trace.values[counted], (50, 95)).tolist()
        return levels

    def _therapy(self, end: float) -> tuple[list[float | None], list[Pressure]]:
        """The target by the second, and its changes: this run's, or else those in a log."""
        is_steered = self._changes or any(self._targets)
        if is_steered or not self._recording or self._recording.origin.is_pipe:
            return self._targets, self._changes
        targets, changes = {}, []
        for message in self._recording.messages({Status.topic, Pressure.topic}):
            if isinstance(message, Status):
                targets[round(message.t)] = message.target
            elif isinstance(message, Pressure) and message.t <= end:
                changes.append(message)
        return [targets.get(second + 1) for second in range(len(self._targets))], changes


def _is_inside(event: TimedEvent, end: float, off: Sequence[sessions.Span]) -> bool:
    first, last = event.t, event.t + (event.duration or 0)
    return first <= end and last >= 0 and not any(a < first and last < b for a, b in off)


def _row(event: TimedEvent) -> dict[str, Any]:
    return {
        "t": round(event.t, 2),
        "duration": round(event.duration or 0, 2),
        "kind": event.kind or "other",
        "cause": event.cause,
        "text": event.text if isinstance(event, Annotation) else "",
    }
