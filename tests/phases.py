"""Quiet breathing as the impedance phase shows it, and the three ways in which it can change."""

import numpy as np

from tests.signals import analyse, clock, irregular_cycles, on, oscillated

RATE = 50
CHANGES = ("baseline", "amplitude", "rhythm")


def change_points(seconds, seed, jitter, change=None, at=np.inf):
    t = clock(seconds, RATE)
    after = np.clip((t - at) / 3, 0, 1)
    paced = t + 0.6 * np.maximum(t - at, 0) * (change == "rhythm")
    cycles, depths = irregular_cycles(paced, seed, jitter)
    wave = depths * np.sin(2 * np.pi * cycles)
    swing = 0.15 * (1 - 0.8 * after * (change == "amplitude"))
    phase = -0.3 + swing * wave + 0.4 * after * (change == "baseline")
    channels = oscillated(t, 0.5 * wave, {20: 10 * np.exp(1j * phase)}, seed=seed)
    return on(analyse(RATE, **channels), "change_point")
