"""Tells water in a hose by the hump that it raises in the spectrum of ten seconds of pressure.

Breaths and a machine's steps give a spectrum that only falls, hiss a level one, and carriers lines.
"""

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Complexes, Floats

LOOK_S = 10  # and so as many bins to a hertz

_ROCKING_HZ = np.geomspace(1.0, 2.7, 10)
_BUBBLING_HZ = np.geomspace(3.0, 16.0, 11)
_BUBBLES_BAND = (0.72, 1.35)  # around each of those
_UNDER_CARRIERS_HZ = 2.85
_TOP_HZ = 60
_SLOW_BINS = 5 * LOOK_S
_MOMENTS = 256
_MEDIAN_OF_NOISE = 0.85  # the sixth of ten bins, over their mean
_LINE_BINS = 1.5  # the window spreads a line over so many
_OPEN_AIRWAY = 15.0  # cmH2O·s/L at most, at the rate of bubbles; it is more at a fan's true pitch

# RMS pressures.
_ROCKING_CMH2O = 0.1
_BUBBLING_CMH2O = 0.03
_PUSHING_CMH2O = 1.5  # a machine that swings so much may ring as water does

# Ratios of power.
_OVER_FLANKS = 3.0
_OF_SLOPES = 0.5  # of the pressure's rate of change, up to the hump
_SIDEBANDS = 0.01  # of a carrier that waxes and wanes, 1 Hz away; they fall with the square
_IS_LINE = 30.0
_LASTING = 0.15  # what two moments in three exceed, beside the mean
_SLOWER_FLOW = 0.25
_OUTWARD = 0.25
_OVER_PUSH = 0.6  # of the pressure with which a machine helps each breath

Verdicts = NDArray[np.bool_]


class Humps:
    """Spectra have a row for each look. Verdicts have one too, and a column for each band."""

    def __init__(self, rate: float) -> None:
        self.size = round(LOOK_S * rate)
        window = np.hanning(self.size + 1)[:-1]
        self._window = window * np.sqrt(2 / self.size / np.sum(window**2))

        hz = np.arange(_SLOW_BINS) / LOOK_S
        self._rocking = _bands(hz, _ROCKING_HZ, 0.8, 1.2) * (hz[:, None] < _UNDER_CARRIERS_HZ)
        self._rocking_flanks = _flanks(hz, _ROCKING_HZ, (0.55, 0.75), (1.3, 1.6))
        self._slower = _bands(hz, _ROCKING_HZ, 0.0, 0.7) * (hz[:, None] > 0.15)
        self._slopes = hz**2

        cells = np.arange(0.5, min(_TOP_HZ, rate // 2), dtype=np.float64)  # of a hertz each
        self._bins = len(cells) * LOOK_S
        self._bubbling = _bands(cells, _BUBBLING_HZ, *_BUBBLES_BAND)
        self._bubbling_flanks = _flanks(cells, _BUBBLING_HZ, (0.3, 0.62), (1.7, 4.0))
        self._sidebands = _SIDEBANDS / np.maximum(np.abs(cells[:, None] - cells) - 0.5, 0.5) ** 2
        self._sidebands[cells < _UNDER_CARRIERS_HZ - 1] = 0

    def spectra(self, looks: Floats) -> Complexes:
        return np.fft.rfft(looks * self._window)[:, : self._bins]

    def find(self, pressure: Complexes) -> tuple[Verdicts, Verdicts]:
        """Where the pressure rocks, and where it bubbles."""
        power = np.abs(pressure) ** 2
        is_steady = power[:, :_SLOW_BINS] @ self._slower[:, -1:] < _PUSHING_CMH2O**2
        return self._rocks(pressure, power, is_steady), self._bubbles(pressure, power, is_steady)

    def _rocks(self, pressure: Complexes, power: Floats, is_steady: Verdicts) -> Verdicts:
        slow = power[:, :_SLOW_BINS]
        hump = slow @ self._rocking
        rocks: Verdicts = is_steady & (hump > _ROCKING_CMH2O**2)
        if not rocks.any():
            return rocks
        floor = np.maximum(*(slow @ self._rocking_flanks)) * self._rocking.sum(axis=0)
        rocks &= hump > _OVER_FLANKS * floor
        # A ventilator's harmonics stand out too, but each is less steep than those below it.
        slopes = slow * self._slopes
        rocks &= slopes @ self._rocking > _OF_SLOPES * slopes @ (self._slower + self._rocking)
        for look, band in np.argwhere(rocks):
            rocks[look, band] = _lasts(pressure[look], _ROCKING_HZ[band], _ROCKING_CMH2O)
        return rocks

    def _bubbles(self, pressure: Complexes, power: Floats, is_steady: Verdicts) -> Verdicts:
        spread, lines = _spread_and_lines(power)
        hump = np.maximum(spread - lines @ self._sidebands, 0) @ self._bubbling
        bubbles: Verdicts = is_steady & (hump > _BUBBLING_CMH2O**2)
        if not bubbles.any():
            return bubbles
        floor = np.maximum(*(spread @ self._bubbling_flanks)) * self._bubbling.sum(axis=0)
        bubbles &= hump > _OVER_FLANKS * floor
        for look, band in np.argwhere(bubbles):
            whole, hz = pressure[look], _BUBBLING_HZ[band]
            bubbles[look, band] = all(
                _lasts(each, hz, _BUBBLING_CMH2O) for each in (whole, _without_lines(whole, hz))
            )
        return bubbles

    def confirm(self, pressure: Complexes, flow: Complexes) -> tuple[Verdicts, Verdicts]:
        """Where the flow agrees that a hump of each kind would be water's."""
        pressures, flows = np.abs(pressure) ** 2, np.abs(flow) ** 2
        product = (pressure * flow.conj()).real
        slow = np.stack((pressures, flows, product))[..., :_SLOW_BINS]
        hump, rocked, inward = slow @ self._rocking
        swing, breathed, pushed = slow @ self._slower
        rocks = inward * np.abs(inward) > -_OUTWARD * hump * rocked  # unlike a heartbeat
        rocks &= breathed > _SLOWER_FLOW * rocked  # unlike fast breaths
        rocks &= (pushed < 0) | (hump > _OVER_PUSH * swing)  # unlike their harmonics
        hump, moved = (_spread_and_lines(each)[0] @ self._bubbling for each in (pressures, flows))
        return rocks, moved * _OPEN_AIRWAY**2 > hump


def _bands(hz: Floats, centres: Floats, low: float, high: float) -> Floats:
    """A row for each of `hz`, with 1 in the column of each centre whose band holds it."""
    return ((hz[:, None] >= low * centres) & (hz[:, None] <= high * centres)).astype(float)


def _flanks(hz: Floats, centres: Floats, *sides: tuple[float, float]) -> Floats:
    """Weights that give the mean of each side; NaN for a side that the rate cannot carry."""
    bands = np.array([_bands(hz, centres, *side) for side in sides])
    widths = bands.sum(axis=1, keepdims=True)
    means: Floats = bands / np.where(widths, widths, np.nan)
    return means


def _spread_and_lines(power: Floats) -> tuple[Floats, Floats]:
    """Of the power in each hertz, the part that is spread over it and the part in a line."""
    cells = np.sort(power.reshape(len(power), -1, LOOK_S))
    spread = cells[..., LOOK_S // 2] * (LOOK_S / _MEDIAN_OF_NOISE)
    return spread, np.maximum(cells[..., -1] * _LINE_BINS - spread, 0)


def _without_lines(spectrum: Complexes, hz: float) -> Complexes:
    """Less the carriers that tower over a hump at `hz`."""
    power = np.abs(spectrum) ** 2
    is_line = power > _IS_LINE * np.median(power[_bins_around(hz, *_BUBBLES_BAND)])
    return np.where(np.convolve(is_line, np.ones(LOOK_S - 1), "same"), 0, spectrum)


def _lasts(spectrum: Complexes, hz: float, least_cmh2o: float) -> bool:
    """Water keeps moving, unlike a carrier's burst or the jolt at the turn of a breath."""
    band = spectrum[_bins_around(hz, 0.6, 2.2)]
    envelope = np.abs(np.fft.ifft(band, _MOMENTS, norm="forward")) ** 2
    middle = np.sort(envelope[_MOMENTS // 5 : -_MOMENTS // 5])  # which the window lets through
    return bool(middle[len(middle) // 3] > max(_LASTING * middle.mean(), least_cmh2o**2))


def _bins_around(hz: float, low: float, high: float) -> slice:
    return slice(round(low * hz * LOOK_S), round(high * hz * LOOK_S))
