"""Looks now and then for water in the hose, and names it as a fault for as long as it shows."""

import numpy as np

from rtresp.arrays import Complexes, Ints
from rtresp.block import TICK_HZ, WATER_IN_HOSE, Block
from rtresp.dsp.sample_buffer import SampleBuffer
from rtresp.setup import Setup
from rtresp.stages.water.humps import Humps

_EVERY_TICKS = 20 * TICK_HZ
_DRY_STRIDE = 3  # while nothing is suspected, only one look in so many is taken
_LOOKS_KEPT = 5
_WET_LOOKS = 3  # of those; the hose is dry again when none is wet


class Water:
    def __init__(self, setup: Setup) -> None:
        self._humps = Humps(setup.rate)
        names = ("pressure", "flow") if "pressure" in setup.channels else ()
        self._buffers = {
            name: SampleBuffer(self._humps.size) for name in names if name in setup.channels
        }
        self._looks = [False] * _LOOKS_KEPT
        self._is_wet = False

    def process(self, block: Block) -> None:
        if self._is_wet:
            block.faults |= WATER_IN_HOSE
        wait = _EVERY_TICKS if any(self._looks) else _DRY_STRIDE * _EVERY_TICKS
        first = (_EVERY_TICKS - 1 - block.first_tick) % wait
        if first < block.ticks and self._buffers:
            self._look(block, np.arange(first, block.ticks, _EVERY_TICKS))
        for name, buffer in self._buffers.items():
            buffer.extend(block.channels[name])

    def _look(self, block: Block, rows: Ints) -> None:
        is_due = (block.first_tick + rows) // _EVERY_TICKS % _DRY_STRIDE == 0
        shows = np.zeros(len(rows), bool)
        shows[is_due] = self._judge(block, rows[is_due])
        if not (shows.any() or any(self._looks)):
            return
        shows[~is_due] = self._judge(block, rows[~is_due])
        for row, due, showed in zip(rows.tolist(), is_due.tolist(), shows.tolist(), strict=True):
            self._looks = [*self._looks[1:], showed and (due or any(self._looks))]
            if sum(self._looks) == (0 if self._is_wet else _WET_LOOKS):
                self._is_wet = not self._is_wet
                block.faults[row:] ^= WATER_IN_HOSE

    def _judge(self, block: Block, rows: Ints) -> list[bool]:
        """Whether the look that ends with each of these ticks shows water."""
        if not len(rows):
            return []
        pressure = self._spectra(block, "pressure", rows)
        rocks, bubbles = self._humps.find(pressure)
        if not (rocks.any() or bubbles.any()):
            return [False] * len(rows)
        if "flow" in self._buffers:
            agrees = self._humps.confirm(pressure, self._spectra(block, "flow", rows))
            rocks, bubbles = rocks & agrees[0], bubbles & agrees[1]
        return list(np.hstack((rocks, bubbles)).sum(axis=1) > 0)

    def _spectra(self, block: Block, name: str, rows: Ints) -> Complexes:
        buffer, new, size = self._buffers[name], block.channels[name], self._humps.size
        ends = (block.first_sample + block.tick_ends[rows]).tolist()
        return self._humps.spectra(np.array([buffer.cut(new, end - size, end) for end in ends]))
