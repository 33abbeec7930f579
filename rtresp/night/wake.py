"""Where the wearer was likely awake, from the irregularity of his breathing.

It would rather miss wake than pass disordered sleep off as wake. `bench/wake.py` measures both.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rtresp.arrays import Floats
from rtresp.messages import ERRATIC, EVEN, Event
from rtresp.night.record import end_of
from rtresp.recordings.labels import AHI_KINDS
from rtresp.support.spans import Span, joined, within, without

_OWN_PERCENTILE = (
    90  # some people breathe unevenly in their sleep, so each night sets its own level
)
_LAG_BREATHS = 10  # the irregularity is a mean over the last twenty
_SHORTEST_S = 30.0  # an epoch of a sleep study
_OF_SLEEP = ("snore", "flow_limitation", "periodic_breathing")
_CYCLES, _CYCLES_WITHIN_S = 3, 240.0
_RECOVERY_S = 30.0
_Rhythm = Floats | Sequence[tuple[float, float]]


def likely_wake(
    rhythm: _Rhythm, events: Sequence[Event], usable: Sequence[Span]
) -> list[Span] | None:
    """`rhythm` is each breath's time and irregularity. Without any, wake is not known."""
    if not (len(rhythm) and usable):
        return None
    spells = without(within(_restless(rhythm), usable), joined(_disordered_sleep(events)))
    return [(first, end) for first, end in spells if end - first >= _SHORTEST_S]


def _restless(rhythm: _Rhythm) -> list[Span]:
    """Runs of breaths that are uneven for this night, and erratic at some point."""
    times, irregularity = np.array(rhythm).T
    level = np.clip(np.percentile(irregularity, _OWN_PERCENTILE), EVEN, ERRATIC)
    edges = np.flatnonzero(np.diff(irregularity > level, prepend=False, append=False))
    return joined(
        (float(times[max(first - _LAG_BREATHS, 0)]), float(times[max(end - 1 - _LAG_BREATHS, 0)]))
        for first, end in edges.reshape(-1, 2).tolist()
        if irregularity[first:end].max() > ERRATIC
    )


def _disordered_sleep(events: Sequence[Event]) -> Iterator[Span]:
    """Events that recur, and the gasps between them, upset the rhythm as wake does."""
    yield from ((each.t, end_of(each)) for each in events if each.kind in _OF_SLEEP)
    scored = [each for each in events if each.kind in AHI_KINDS]
    for first, last in zip(scored, scored[_CYCLES - 1 :], strict=False):
        if last.t - first.t < _CYCLES_WITHIN_S:
            yield first.t - _RECOVERY_S, end_of(last) + _RECOVERY_S
