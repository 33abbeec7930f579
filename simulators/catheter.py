"""An oesophageal catheter: the pressure in the chest, and all else that it picks up."""

import numpy as np

from rtresp.arrays import Floats
from simulators.scenario import Catheter as Settings

_LONGEST_S = 8.0  # of an artefact


class Catheter:
    def __init__(self, settings: Settings, duration_s: float, random: np.random.Generator) -> None:
        self._settings = settings
        self._noise, wander, times, kinds = random.spawn(4)
        self._knots = np.arange(0, duration_s + 200, 100.0)
        self._baseline = settings.drift * wander.standard_normal(len(self._knots))
        seconds = int(duration_s) + 1
        self._onsets = np.flatnonzero(times.random(seconds) < settings.artefacts_per_h / 3600)
        self._draws = kinds.random((len(self._onsets), 2))

    def read(self, pes: Floats, heart: Floats, t: Floats) -> Floats:
        """`heart` is the heartbeat's wave, of height about 1."""
        values: Floats = pes + self._settings.cardiac * heart
        values += np.interp(t, self._knots, self._baseline)
        values += self._settings.noise * self._noise.standard_normal(len(t))
        if len(t):
            for i in range(*np.searchsorted(self._onsets, [t[0] - _LONGEST_S, t[-1]])):
                onset, (kind, size) = self._onsets[i], self._draws[i]
                during = slice(*np.searchsorted(t, [onset, onset + _LONGEST_S]))
                shape = _cough if kind < 0.25 else _swallow
                values[during] += (0.5 + size) * shape(t[during] - onset)
        return values


def _swallow(since: Floats) -> Floats:
    """A wave of peristalsis passes the sensor."""
    return 25 * _bump(since / 5)


def _cough(since: Floats) -> Floats:
    return 50 * _bump(since / 0.4) + 35 * _bump((since - 0.7) / 0.4)


def _bump(share: Floats) -> Floats:
    return np.asarray(np.sin(np.pi * np.clip(share, 0, 1)) ** 2)
