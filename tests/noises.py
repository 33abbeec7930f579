"""What a flow channel may carry with no sleeper behind it."""

import numpy as np


def coloured(t, random, gain):
    """Gaussian noise of unit size, whose amplitude at each frequency is `gain(hz)`."""
    hz = np.fft.rfftfreq(len(t), t[1])
    hz[0] = hz[1]
    x = np.fft.irfft(np.fft.rfft(random.normal(size=len(t))) * gain(hz), len(t))
    return (x - x.mean()) / x.std()


def band(low_hz, high_hz):
    return lambda t, r: coloured(
        t, r, lambda f: (1 + (low_hz / f) ** 8 + (f / high_hz) ** 8) ** -0.5
    )


def mains(hz):
    return lambda t, r: np.sin(2 * np.pi * hz * t) + r.normal(0, 0.02, len(t))


NOISES = {
    "white": lambda t, r: r.normal(size=len(t)),
    "pink": lambda t, r: coloured(t, r, lambda f: f**-0.5),
    "brown": lambda t, r: coloured(t, r, lambda f: 1 / f),
    "under 0.1 Hz": band(0, 0.1),
    "under 0.3 Hz": band(0, 0.3),
    "under 0.5 Hz": band(0, 0.5),
    "under 1 Hz": band(0, 1),
    "0.1 to 0.5 Hz": band(0.1, 0.5),
    "0.15 to 0.4 Hz": band(0.15, 0.4),
    "0.2 to 0.3 Hz": band(0.2, 0.3),
    "0.5 to 1 Hz": band(0.5, 1),
    "mains": mains(49.97),
    "quantised": lambda t, r: np.round(0.7 * band(0, 0.5)(t, r) + r.normal(0, 0.1, len(t))),
    "coarse drift": lambda t, r: np.round(2 * NOISES["brown"](t, r) + r.normal(0, 0.2, len(t))),
    "spikes": lambda t, r: r.standard_t(2, len(t)),
}
