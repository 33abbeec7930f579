"""A sleeper's true events, by clinical rules applied to the model's own record of each breath."""

from collections import deque
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtresp.messages import Cause, Kind
from simulators.body import Breaths
from simulators.night import WAKE
from simulators.script import TrueEvent

_SHORTEST_S = 10.0
_APNEA, _HYPOPNEA = 0.1, 0.7  # peak flow over the baseline
_BASELINE_S = 120.0
_GASP = 1.25  # drive; or a breath of the usual size would count as reduced beside such ones
_FIRST = 15  # breaths, which set the baseline until there is a history
_DESATURATION = 3.0
_HIGH_LEAK = 0.4  # L/s
_CYCLE_S = (30.0, 120.0)


class TrueSleep(NamedTuple):
    """How a patient really slept."""

    spans: list[tuple[float, float]]
    """The start and end of each spell of sleep, in seconds."""
    arousals: int
    limited_s: float
    """Sleep spent in flow-limited breaths, those of obstructive events included."""

    @property
    def hours(self) -> float:
        return sum(end - start for start, end in self.spans) / 3600

    def holds(self, t: float) -> bool:
        return any(start <= t < end for start, end in self.spans)


def score(breaths: Breaths, waking_peak: float | None = None) -> list[TrueEvent]:
    """Every event in a run of finished breaths.

    The first breaths set the baseline, unless a `waking_peak` in L/s is given in their place.
    """
    reductions = _reductions(breaths, waking_peak)
    found = (_apnea_or_hypopnea(breaths, *reduction) for reduction in reductions)
    events = [event for event in found if event]
    return [*events, *lasting(breaths, events), *_periodic_breathing(events)]


def lasting(breaths: Breaths, events: list[TrueEvent]) -> list[TrueEvent]:
    """The events that are runs of breaths, given the apneas and hypopneas."""
    worn = ~breaths["mask_off"]
    moving = breaths["closed_s"] < breaths["ti"] / 2
    runs: list[tuple[Kind, NDArray[np.bool_]]] = [
        ("flow_limitation", breaths["flow_limited"] & moving & ~_within(breaths, events)),
        ("snore", breaths["snore_s"] >= 0.25),
        ("mouth_expiration", breaths["by_mouth"]),
        ("leak", breaths["leaked"] > _HIGH_LEAK * breaths["period"]),
    ]
    return [
        TrueEvent(float(breaths["start"][run.start]), _seconds(breaths[run]), kind)
        for kind, marked in runs
        for run in _runs(marked & worn)
        if run.stop - run.start >= 3 and _seconds(breaths[run]) >= _SHORTEST_S
    ]


def sleep_of(breaths: Breaths) -> TrueSleep:
    asleep = (breaths["stage"] != WAKE) & ~breaths["mask_off"]
    spans = [(breaths["start"][run.start], _seconds(breaths[run])) for run in _runs(asleep)]
    return TrueSleep(
        [(float(start), float(start + length)) for start, length in spans],
        int(breaths["arousal"][asleep].sum()),
        float(breaths["period"][asleep & breaths["flow_limited"]].sum()),
    )


def _reductions(breaths: Breaths, waking_peak: float | None) -> Iterator[tuple[slice, float]]:
    """Runs of breaths under 70% of the baseline, each with that baseline.

    The baseline is the median peak flow of the last two minutes' worth of breaths that were not
    reduced, nor the gasps that follow an event. Shallow breathing that lasts longer than that
    becomes the baseline itself.
    """
    starts, peaks = breaths["start"].tolist(), breaths["peak_flow"].tolist()
    gasps = (breaths["aroused"] | (breaths["drive"] > _GASP)).tolist()
    if not peaks:
        return
    usual = deque(
        [waking_peak or median(peaks[:_FIRST])],
        maxlen=round(_BASELINE_S / float(np.median(breaths["period"][:_FIRST]))),
    )
    first, baseline = None, usual[0]
    for i, peak in enumerate(peaks):
        if peak > _HYPOPNEA * baseline:
            if first is not None:
                yield slice(first, i), baseline
            first = None
            if not gasps[i]:
                usual.append(peak)
                baseline = median(usual)
        elif first is None:
            first = i
        elif starts[i] - starts[first] > _BASELINE_S and peak > 3 * _APNEA * baseline:
            if min(peaks[first:i]) <= _APNEA * baseline:
                yield slice(first, i), baseline
            usual.extend(peaks[first : i + 1])
            first, baseline = None, median(usual)
    if first is not None:
        yield slice(first, len(peaks)), baseline


def _apnea_or_hypopnea(breaths: Breaths, run: slice, baseline: float) -> TrueEvent | None:
    reduced = breaths[run]
    if reduced["stage"][0] == WAKE or reduced["mask_off"].any():
        return None
    onset = float(reduced["start"][0])
    duration = _resumed(breaths, run) - onset
    for stopped in _runs(reduced["peak_flow"] <= _APNEA * baseline):
        pause = slice(run.start + stopped.start, run.start + stopped.stop)
        # The airway may have shut partway through the breath before.
        before = breaths[pause.start - 1]
        began = before["moved_until"] if before["closed_s"] else breaths["start"][pause.start]
        if _resumed(breaths, pause) - began >= _SHORTEST_S:
            onset = min(onset, float(began)) if duration < _SHORTEST_S else onset
            cause = _cause_of_apnea(breaths[pause])
            return TrueEvent(onset, _resumed(breaths, run) - onset, "apnea", cause)
    if duration < _SHORTEST_S:
        return None

    with_recovery = breaths[run.start : run.stop + 1]
    fall = with_recovery["desaturation"].max() - breaths["desaturation"][max(run.start - 1, 0)]
    if fall < _DESATURATION and not with_recovery["aroused"][1:].any():
        return None
    obstructed = reduced["flow_limited"].mean() >= 0.5
    return TrueEvent(onset, duration, "hypopnea", "obstructive" if obstructed else "central")


def _resumed(breaths: Breaths, run: slice) -> float:
    """When air went in again after `run`, or where the record ends."""
    if run.stop < len(breaths):
        return float(breaths["moved_from"][run.stop])
    return float(breaths["start"][-1] + breaths["period"][-1])


def _cause_of_apnea(pause: Breaths) -> Cause:
    shut = pause["closed_s"] > pause["ti"] / 2
    striving = (pause["drive"] > 0) & (shut | pause["flow_limited"])
    if not striving.any():
        return "mixed" if shut.mean() > 0.5 else "central"
    effortless = pause["drive"][: striving.argmax()] == 0
    return "mixed" if effortless.any() else "obstructive"


def _periodic_breathing(events: list[TrueEvent]) -> Iterator[TrueEvent]:
    """Three or more central events in a row, a cycle apart."""
    central = [event for event in events if event.cause == "central"]
    cycles = np.diff([event.t for event in central])
    for run in _runs((cycles >= _CYCLE_S[0]) & (cycles <= _CYCLE_S[1])):
        if run.stop - run.start >= 2:
            first, last = central[run.start], central[run.stop]
            yield TrueEvent(first.t, last.t + last.duration - first.t, "periodic_breathing")


def _within(breaths: Breaths, events: list[TrueEvent]) -> NDArray[np.bool_]:
    edges = [edge for event in events for edge in (event.t, event.t + event.duration)]
    return np.asarray(np.searchsorted(edges, breaths["start"] + breaths["ti"]) % 2 == 1)


def _runs(marked: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _seconds(breaths: Breaths) -> float:
    return float(breaths["start"][-1] + breaths["period"][-1] - breaths["start"][0])
