"""Turns flow, breaths and impedance into events."""

import math
from bisect import bisect_left

import numpy as np

from rtresp.block import TICK_HZ, Block
from rtresp.dsp.airway_state import airway_states
from rtresp.dsp.inspiration import inspirations
from rtresp.messages import CAUSES, KINDS, UNUSABLE_KINDS
from rtresp.setup import Setup
from rtresp.stages.events import marks
from rtresp.stages.events.emitter import EventEmitter
from rtresp.stages.events.episodes import PAUSE_S, marked_breaths, new_episodes
from rtresp.stages.events.hypopnea_cause import HypopneaCause
from rtresp.stages.events.periodic import PeriodicBreathing
from rtresp.stages.events.scan import new_scan, scan

_SPARE_MARKS = 16  # one tick can end every kind of event, but no run of ticks makes one a tick


class Events:
    """Ticks are scanned by a kernel; the far rarer breaths and marks are followed in Python."""

    def __init__(self, setup: Setup, *, classifies: bool = True) -> None:
        """Unless it `classifies`, it loads no model, and only impedance gives a cause."""
        limits = setup.profile.events
        is_rounded = setup.profile.conditioning.thermistor  # its breaths show no limitation
        self._marking = (
            setup.has_flow,
            limits.obstruction_ratio,
            math.inf if is_rounded else limits.flow_limitation,
            limits.snore_cmh2o,
        )
        self._scan = new_scan(setup)
        self._emitter = EventEmitter(setup.rate)
        self._causes = HypopneaCause(setup) if classifies and setup.has_flow else None
        self._episodes = new_episodes()
        self._periodic = PeriodicBreathing()
        self._pause_tick = math.inf  # when episodes end unless another breath comes

    def process(self, block: Block) -> None:
        table = np.empty((block.ticks + _SPARE_MARKS, marks.COLUMNS))
        count = scan(
            self._scan,
            block.first_tick,
            block.final,
            block.faults,
            block.airflow,
            block.leak,
            block.noise_since,
            airway_states(block.airway),
            inspirations(block.breaths),
            table,
        )
        # Ids are given in the order of the ticks, so marks and breaths are taken in step.
        pending = table[:count][::-1].tolist() if count else []
        if len(block.breaths):
            self._take_breaths(block, pending)
        self._catch_up(block, block.ticks if block.final else block.ticks - 1, pending)
        if block.final:
            self._stop_episodes(block, block.ticks)
            self._periodic.stop(self._emitter, block, block.ticks)
        events = self._emitter.take()
        block.found += self._causes.settled(block, events) if self._causes else events

    def _catch_up(self, block: Block, row: int, pending: list[list[float]]) -> None:
        """Deal with everything but breaths up to and including `row`."""
        while pending and pending[-1][0] <= row:
            at, action, kind, onset, end, cause, heartbeat = pending.pop()
            self._emitter.heartbeat = None if math.isnan(heartbeat) else round(heartbeat, 3)
            self._check_pause(block, int(at))
            self._take_mark(block, int(at), int(action), int(kind), (onset, end), int(cause))
        self._check_pause(block, row)

    def _check_pause(self, block: Block, row: int) -> None:
        if block.first_tick + row >= self._pause_tick:
            self._stop_episodes(block, int(self._pause_tick) - block.first_tick)

    def _stop_episodes(self, block: Block, row: int) -> None:
        self._pause_tick = math.inf
        for episode in self._episodes:
            episode.stop(self._emitter, block, row)

    def _take_breaths(self, block: Block, pending: list[list[float]]) -> None:
        """Most breaths follow no mark and belong to no episode, so runs of them go in one step."""
        table = marked_breaths(inspirations(block.breaths), *self._marking)
        rows, peaks, periodic = table[:, 0].tolist(), table[:, 3].tolist(), self._periodic
        index = 0
        while index < len(rows):
            at, t, ti, _, bits, next_hit = table[index].tolist()
            row, end = int(at), index + 1
            self._catch_up(block, row, pending)
            self._pause_tick = block.first_tick + row + PAUSE_S * TICK_HZ
            hits, is_in_episode = int(bits), False
            for place, episode in enumerate(self._episodes):
                episode.take(self._emitter, block, row, t, ti, hits >> place & 1 > 0)
                is_in_episode |= episode.marked > 0
            if periodic.is_overdue(t):
                periodic.stop(self._emitter, block, row)
            if not (periodic.is_under_way or is_in_episode):
                # Nothing is open that a breath or a pause could end, until the next hit or mark.
                next_mark_row = pending[-1][0] if pending else math.inf
                end = bisect_left(rows, next_mark_row, end, int(next_hit))
            periodic.take_breaths(peaks[index:end])
            index = end

    def _take_mark(
        self, block: Block, row: int, action: int, code: int, span: tuple[float, float], why: int
    ) -> None:
        kind, cause = KINDS[code], None
        if kind == "signal_loss" or action == marks.RETRACT:
            self._emitter.reason = marks.REASONS[why]
        elif kind in ("apnea", "hypopnea") and action != marks.WANE:
            cause = CAUSES[why]
        if action == marks.WANE:
            self._periodic.take_waning(self._emitter, block, row, *span)
        elif action == marks.RETRACT:
            self._emitter.close(block, row, kind, span, verdict="signal_loss")
        elif action == marks.CLOSE:
            self._emitter.close(block, row, kind, span, cause)
            if cause == "obstructive":
                self._periodic.take_obstruction()
        else:
            if kind in UNUSABLE_KINDS:
                self._stop_episodes(block, row)
                self._periodic.stop(self._emitter, block, row)
            self._emitter.open(block, row, kind, span[0], cause)
