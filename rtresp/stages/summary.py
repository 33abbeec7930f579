"""The status each second, and the summary at the end."""

import math
from collections import Counter

import numpy as np

from rtresp.block import CLIPPED, FAULT_NAMES, TICK_HZ, Block
from rtresp.dsp.airway_state import AIRWAY_COLUMNS
from rtresp.dsp.inspiration import COLUMNS
from rtresp.messages import CAUSES, KINDS, ChangePoint, Event, Status, Summary
from rtresp.setup import Setup

_UNUSABLE = ("mask_off", "signal_loss")
_PERIOD_BIN_S = 0.01
_MAX_PERIOD_S = 15.0
_AIRWAY = [AIRWAY_COLUMNS["ratio"], AIRWAY_COLUMNS["leak_settled"]]
_HELD_TICKS = 4
_LEAST_BREATHS_PER_H = 300


class Summarise:
    def __init__(self, setup: Setup) -> None:
        self._rate = setup.rate
        self._wants_status = Status.topic in setup.topics
        self._counts = Counter[str]()
        self._causes = Counter[tuple[str, str | None]]()
        self._seconds: dict[str, float] = dict.fromkeys(KINDS, 0.0)
        self._breaths = self._change_points = self._clipped_ticks = 0
        self._last_breath = -math.inf
        self._periods = np.zeros(round(_MAX_PERIOD_S / _PERIOD_BIN_S), np.int64)
        self._usable = True
        self._only_noise = False
        self._faults = 0
        self._carriers_hz = setup.carriers_hz
        self._carriers_seen = 0  # a bit for each
        self._ratios: list[float] = []
        self._setup = setup

    def process(self, block: Block) -> None:
        changes = []
        for row, message in block.found:
            if isinstance(message, Event):
                self._count(message)
                if message.kind in _UNUSABLE:
                    changes.append((row, message.state == "closed"))
            elif isinstance(message, ChangePoint):
                self._change_points += 1
        if len(block.breaths):
            self._count_breaths(block)
        self._clipped_ticks += int(np.count_nonzero(block.faults & CLIPPED))
        if block.ticks:
            self._only_noise = self._setup.has_flow and block.noise_since[-1] == 0
        if self._wants_status:
            self._report_status(block, changes[::-1])
        if block.final:
            block.found.append((block.ticks, self._summary(block)))

    def _count(self, event: Event) -> None:
        if event.duration is not None:
            self._counts[event.kind] += 1
            self._causes[event.kind, event.cause] += 1
            self._seconds[event.kind] += event.duration

    def _count_breaths(self, block: Block) -> None:
        starts = block.breaths[:, COLUMNS["t"]]
        bins = np.round(np.diff(starts, prepend=self._last_breath) / _PERIOD_BIN_S)
        np.add.at(self._periods, bins[bins < len(self._periods)].astype(np.int64), 1)
        self._breaths += len(starts)
        self._last_breath = starts[-1]

    def _report_status(self, block: Block, changes: list[tuple[int, bool]]) -> None:
        """`changes` holds, last first, the rows at which the signal's usability changes."""
        carriers = self._carrier_bits(block)
        airway = block.airway[:, _AIRWAY].tolist()
        for row, faults in enumerate(block.faults.tolist()):
            ratio, is_settled = airway[row]
            if ratio > 0:
                self._ratios.append(ratio)
            self._faults |= faults
            self._carriers_seen |= carriers[row]
            while changes and changes[-1][0] <= row:
                self._usable = changes.pop()[1]
            if (block.first_tick + row + 1) % TICK_HZ == 0:
                status = Status(
                    t=(block.first_tick + row + 1) / TICK_HZ,
                    leak=_number(block.leak[row]),
                    pressure=_number(block.mask_pressure[row]),
                    usable=self._usable,
                    lost_samples=int(block.lost_samples[row]),
                    faults=[name for bit, name in FAULT_NAMES.items() if self._faults & bit],
                    carriers_hz=[
                        hz for i, hz in enumerate(self._carriers_hz) if self._carriers_seen >> i & 1
                    ],
                    airway_ratio=self._held_ratio(),
                    leak_settled=bool(is_settled),
                )
                block.found.append((row, status))
                self._faults = self._carriers_seen = 0

    def _held_ratio(self) -> float | None:
        """The highest that was reached in several ticks, so that no single spike counts."""
        ratios, self._ratios = sorted(self._ratios), []
        return round(ratios[-_HELD_TICKS], 3) if len(ratios) >= _HELD_TICKS else None

    def _caveats(self, hours: float) -> list[str]:
        caveats = list(filter(None, [self._setup.unfit_warning]))
        if not self._setup.has_flow and self._breaths < _LEAST_BREATHS_PER_H * hours:
            caveats.append("The pressure shows little breathing, so central events pass unseen.")
        return caveats

    def _carrier_bits(self, block: Block) -> list[int]:
        """For each tick, a bit for each carrier at which it has an impedance."""
        if not block.impedance.size:
            return [0] * block.ticks
        weights = 1 << np.arange(len(self._carriers_hz))
        bits: list[int] = (~np.isnan(block.impedance) @ weights).tolist()
        return bits

    def _breath_rate(self) -> float | None:
        """The median over time, as a device's rate channel would give it."""
        periods_s = np.arange(len(self._periods)) * _PERIOD_BIN_S
        time_s = np.cumsum(self._periods * periods_s)
        if not time_s[-1]:
            return None
        return round(60 / float(periods_s[np.searchsorted(time_s, time_s[-1] / 2)]), 2)

    def _summary(self, block: Block) -> Summary:
        analysed_s = (block.first_tick + block.ticks) / TICK_HZ
        unusable_s = min(sum(self._seconds[kind] for kind in _UNUSABLE), analysed_s)
        if self._only_noise:  # even the seconds between gaps that were believed at first
            unusable_s = analysed_s
        hours = round(analysed_s - unusable_s, 3) / 3600
        return Summary(
            t=(block.first_sample + block.size) / self._rate,
            hours=hours,
            unusable_hours=unusable_s / 3600,
            breaths=self._breaths,
            breath_rate=self._breath_rate(),
            ahi=(self._counts["apnea"] + self._counts["hypopnea"]) / hours if hours else None,
            counts={kind: self._counts[kind] for kind in KINDS},
            causes={
                kind: {cause: self._causes[kind, cause] for cause in CAUSES}
                for kind in ("apnea", "hypopnea")
            },
            seconds={kind: round(seconds, 3) for kind, seconds in self._seconds.items()},
            change_points=self._change_points,
            lost_samples=int(block.lost_samples[-1]),
            clipped_seconds=self._clipped_ticks / TICK_HZ,
            caveats=self._caveats(hours),
        )


def _number(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 4)
