"""Resistance and reactance within each breath, as traces for the report."""

from collections import defaultdict

import numpy as np

from rtresp.messages import Breath, Mechanics
from rtresp.view.report_signals import Trace

_FIELDS = ("r_insp", "x_insp", "r_exp", "x_exp", "efl")
_INWARD, _OUTWARD = slice(0, 2), slice(2, None)
_HZ = 4.0
_PAUSE_S = 6.0
_LONGEST_EXPIRATION = 1.5  # inspirations; the rest of a pause was not measured


class MechanicsTraces:
    """Each value holds from the start of an expiration to the end of the next inspiration.

    Across a pause, each holds only for its own phase.
    """

    def __init__(self) -> None:
        self._waiting: list[Mechanics] = []
        self._rows: dict[float, list[list[float | None]]] = defaultdict(list)

    def add(self, message: Mechanics) -> None:
        if message.r_insp is not None or message.r_exp is not None:
            self._waiting.append(message)

    def add_breath(self, breath: Breath) -> None:
        """It follows its mechanics, and tells how long they held."""
        first, end = breath.t - (breath.te or 0.0), breath.t + breath.ti
        spans = [first, end, first, end]
        if breath.t - first > _PAUSE_S:
            spans = [breath.t, end, first, first + _LONGEST_EXPIRATION * breath.ti]
        for each in self._waiting:
            if each.t == breath.t:
                self._rows[each.hz].append([*spans, *(getattr(each, name) for name in _FIELDS)])
        self._waiting.clear()

    @property
    def hz(self) -> float | None:
        """The carrier that is shown: the lowest, as in the clinic, unless it was mostly absent."""
        most = max(map(len, self._rows.values()), default=0)
        return min((hz for hz, rows in self._rows.items() if 2 * len(rows) >= most), default=None)

    def traces(self, end: float) -> dict[str, Trace]:
        if self.hz is None:
            return {}
        rows = np.array(self._rows[self.hz], float)
        values = np.full((round(end * _HZ) + 1, len(_FIELDS)), np.nan, np.float32)
        edges = np.ceil(rows[:, :4] * _HZ).clip(0).astype(int).tolist()
        for (in_from, in_to, out_from, out_to), row in zip(edges, rows[:, 4:], strict=True):
            values[in_from:in_to, _INWARD] = row[_INWARD]
            values[out_from:out_to, _OUTWARD] = row[_OUTWARD]
        return {name: Trace(0.0, _HZ, each) for name, each in zip(_FIELDS, values.T, strict=True)}
