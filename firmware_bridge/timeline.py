"""Gives each sample its place in time, and each lost one a NaN. Every `now` is passed in."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TypeAlias

from firmware_bridge.packets import samples_between

Row: TypeAlias = tuple[float, ...]
"""One sample of every channel."""

STALL_PATIENCE_S = 2.0
"""How long an open port may hold samples back before their places go to NaN."""
UNPLUGGED_PATIENCE_S = 0.25
"""The same for a port that is gone, and so has nothing to deliver late."""

_COUNTER_SLACK_S = 10.0  # how far a counter may outrun the host's clock and be believed
_PAUSE_S = 0.3  # far longer than the spacing of USB bursts
_CATCH_UP_S = 0.25
_JITTER_S = 0.15


class Timeline:
    """A silence becomes missing samples, a patience behind the clock."""

    def __init__(self, rate: float, width: int) -> None:
        self.rate = rate
        self.ready: deque[Row] = deque()
        """The stream, for the caller to take from."""
        self.heard_at = math.inf
        """When the last samples arrived."""
        self.blank: Row = (math.nan,) * width
        self._filled = 0  # places given to NaN since `heard_at`

    def wait(self, now: float, *, is_connected: bool = True) -> None:
        """Nothing more has arrived by `now`."""
        patience_s = STALL_PATIENCE_S if is_connected else UNPLUGGED_PATIENCE_S
        if (overdue_s := now - self.heard_at - patience_s) > 0:
            self._fill_to(int(overdue_s * self.rate))

    def _fill_to(self, missing: int) -> None:
        if missing > self._filled:
            self.ready.extend([self.blank] * (missing - self._filled))
            self._filled = missing

    def _missing_by_clock(self, arrived: int, now: float) -> int:
        return round((now - self.heard_at) * self.rate) - arrived


class CountedTimeline(Timeline):
    """Time is the board's counter. The clock only measures a gap over which that has restarted."""

    def __init__(self, rate: float, width: int) -> None:
        super().__init__(rate, width)
        self.late = 0
        """Samples that came after their places had gone to NaN."""
        self.strays = 0
        """Frames skipped because their counter fitted neither what came before nor after."""
        self.jumps = 0
        """Times that the counter went on from somewhere else, unannounced."""
        self._expected: int | None = None
        self._suspect: tuple[int, Sequence[Row], float] | None = None

    def restart(self) -> None:
        """The board has reset, so its next counter says nothing about the gap."""
        self._expected = self._suspect = None

    def add(self, counter: int, rows: Sequence[Row], now: float) -> None:
        """Take a frame whose first sample has the number `counter`."""
        suspect, self._suspect = self._suspect, None
        if self._expected is None:
            missing = 0
            if self.heard_at < math.inf:
                missing = max(self._missing_by_clock(len(rows), now), self._filled, 1)
            self._place(counter, rows, now, missing)
        elif (gap := self._gap(self._expected, self.heard_at, counter, now)) is not None:
            self._place(counter, rows, now, gap)
        elif suspect and self._follows(suspect, counter, now):
            self.strays -= 1
            self.jumps += 1
            self.restart()
            self.add(*suspect)
            self.add(counter, rows, now)
        else:
            self.strays += 1
            self._suspect = counter, rows, now

    def _follows(self, frame: tuple[int, Sequence[Row], float], counter: int, now: float) -> bool:
        first, rows, at = frame
        return self._gap(first + len(rows), at, counter, now) is not None

    def _gap(self, expected: int, since: float, counter: int, now: float) -> int | None:
        """The samples lost before `counter`, or None if the time that passed rules that out."""
        ahead = samples_between(expected, counter)
        return ahead if 0 <= ahead <= (now - since + _COUNTER_SLACK_S) * self.rate else None

    def _place(self, counter: int, rows: Sequence[Row], now: float, missing: int) -> None:
        self._fill_to(missing)
        late = min(self._filled - missing, len(rows))
        self.late += late
        self.ready.extend(rows[late:])
        self._filled -= missing + late
        self._expected, self.heard_at = counter + len(rows), now


class UncountedTimeline(Timeline):
    """Time is the number of rows. After a pause, the clock tells rows lost from rows delayed."""

    def __init__(self, rate: float, width: int) -> None:
        super().__init__(rate, width)
        self.gaps = 0
        """Pauses in which rows were lost."""
        self._held: list[Row] = []  # since a pause, until the link has had time to catch up
        self._held_from = self._held_to = 0.0

    def add(self, rows: Sequence[Row], now: float) -> None:
        self._settle(now)
        if not self._held and now - self.heard_at < _PAUSE_S:
            self.ready.extend(rows)
            self.heard_at = now
            return
        if not self._held:
            self._held_from = now
        self._held += rows
        self._held_to = now

    def wait(self, now: float, *, is_connected: bool = True) -> None:
        self._settle(now)
        if not self._held:
            super().wait(now, is_connected=is_connected)

    def _settle(self, now: float) -> None:
        if not self._held or now - self._held_from < _CATCH_UP_S:
            return
        missing = self._missing_by_clock(len(self._held), self._held_to)
        if missing > _JITTER_S * self.rate:
            self.gaps += 1
            self._fill_to(missing)
        self.ready.extend(self._held)
        self._held, self._filled, self.heard_at = [], 0, self._held_to
