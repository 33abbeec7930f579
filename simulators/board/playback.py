"""A recording in the place of a simulation, behind the virtual board."""

import math
from collections.abc import Iterator

import numpy as np

from firmware_bridge.packets import FULL_SCALE
from rtresp.errors import InputError
from rtresp.recordings import Recording
from rtresp.setup import Setup
from rtresp.source import Chunk
from simulators.script import TrueEvent

_STRETCH = 4096
_OUTLIER = 100.0  # times a stretch's usual peak; 16 bits could not hold that and the breaths too


class Playback:
    """Gives the samples as they were read, whatever it is told. `setup` is that of a replay."""

    def __init__(self, recording: Recording, setup: Setup) -> None:
        if recording.origin.is_pipe:
            raise InputError("a board reads its recording twice, so give it a file and not a pipe")
        self._recording = recording
        self.rate, self.channels = recording.rate, recording.channels
        self.carriers = tuple((hz, 1.0) for hz in setup.carriers_hz)
        self.position = self.size = 0
        self.units_per_count = self._survey()
        """Of each channel, so that its largest reading just fits."""
        self._stretches: Iterator[Chunk] = recording.chunks(_STRETCH)
        self._left = {name: np.empty(0) for name in self.channels}

    def read(self, size: int) -> Chunk:
        size = min(size, self.size - self.position)
        while len(self._left[self.channels[0]]) < size and (more := next(self._stretches, None)):
            self._left = {name: np.append(left, more[name]) for name, left in self._left.items()}
        chunk = {name: left[:size] for name, left in self._left.items()}
        self._left = {name: left[size:] for name, left in self._left.items()}
        self.position += len(chunk[self.channels[0]])
        return {
            name: np.where(abs(values) <= FULL_SCALE * self.units_per_count[name], values, np.nan)
            for name, values in chunk.items()
        }

    def set_pressure(self, cmh2o: float) -> None:
        """What was recorded cannot answer."""

    def set_carrier(self, index: int, hz: float, gain: float = 1.0) -> None:
        """The board then says that it runs this carrier, and the samples stay as they were."""
        self.carriers = (*self.carriers[:index], (hz, gain), *self.carriers[index + 1 :])

    def truth(self) -> list[TrueEvent]:
        return []

    def _survey(self) -> dict[str, float]:
        peaks: dict[str, list[float]] = {name: [] for name in self.channels}
        for chunk in self._recording.chunks(_STRETCH):
            self.size += len(chunk[self.channels[0]])
            for name, values in chunk.items():
                peaks[name].append(np.abs(values[np.isfinite(values)]).max(initial=0))
        if not self.size:
            raise InputError(f"{self._recording.origin.name} has no samples")
        return {name: self._step(name, list(filter(None, each))) for name, each in peaks.items()}

    def _step(self, name: str, peaks: list[float]) -> float:
        """A power of two, which a hello states exactly."""
        peak = max(peaks, default=1.0)
        if peaks and peak > (most := _OUTLIER * max(float(np.median(peaks)), 1.0)):
            self._recording.origin.warn(f"{name} beyond {most:.3g} is sent as missing")
            peak = most
        return float(2.0 ** math.ceil(math.log2(peak / FULL_SCALE)))
