"""The 22 features of Morgenstern's Table 8.1.

They depart from the thesis in these ways:

- The spectrum is of the airflow at 20 Hz, low-passed near 2 Hz, which is what is left without the
  carriers. Snoring and fast ripple are not seen.
- An inspiration has about 30 points, so Burg's order is at most 12. The thesis's orders reach 33.
- Flow is scaled by the usual peak, so that levels in dB hold for uncalibrated flow too.
- The usual peak is that of the two minutes before, since a stream does not know the whole night's.
  Lasting limitation lowers it.
- `path_over_mean` divides by mean flow. As printed, a derivative's area over its mean is just the
  duration.
- The thesis gives no formula for its energies and triangles, so those here are ours.
"""

import math

import numpy as np

from rtresp.arrays import Floats
from rtresp.block import AIRFLOW_HZ
from rtresp.classify.ifl_spectrum import BINS, STEP_HZ, burg, spectrum_db
from rtresp.dsp.jit import Record, inline, kernel
from rtresp.dsp.order import sort
from rtresp.dsp.ring import at

USUAL_PEAK_S = 120
"""How much flow before an inspiration sets the patient's usual peak."""
_WINDOW = 8 * AIRFLOW_HZ  # points; long enough to hold a breath
_WINDOWS = USUAL_PEAK_S * AIRFLOW_HZ // _WINDOW
_USUAL_QUANTILE = 0.6
_FULL_SCALE = 100.0  # the usual peak, near that of the thesis's figures: its dB levels then apply
_NOISE = 1.0  # variance on that scale, which puts the spectrum's floor at -10 dB
_STEPS = 60  # of an inspiration; its halves and thirds fall on points
_PROMINENCE = 0.02  # of the peak flow
_LEAST_POINTS = 4


class Features(Record):
    """In the thesis's order. An energy is an area under the spectrum above 0 dB, in dB·Hz.

    An area of flow is that of the inspiration scaled to a peak and a duration of 1. A triangle
    has the spectrum's peak as its apex, and its base at the level named, from 0 Hz to where the
    spectrum falls through that level.
    """

    energy: float  # from 0 to 4 Hz
    slope_peaks: float  # of the spectrum's slope, up to the crossing
    peak_db: float
    energy_to_0db: float
    crossing_0db_hz: float  # where the spectrum first falls through 0 dB after its peak
    spectral_peaks: float
    flow_peaks: float
    duration: float
    relative_peak: float  # peak flow over the usual peak
    energy_low_band: float
    energy_high_band: float
    path_over_mean: float  # all rises and falls of flow, over its mean
    area_share_to_peak: float  # of the volume that is in by peak flow
    area_first_half: float
    energy_by_peak_db: float
    energy_less_triangle_20db: float
    triangle_30db: float
    energy_past_30db: float
    area_first_third: float
    area_outer_thirds: float
    area_by_duration: float
    energy_by_peak_hz: float


@kernel
def describe(
    ring: Floats, recent: Floats, first: int, starts: Floats, lengths: Floats, rows: list[Features]
) -> None:
    """Fill in a row for each inspiration that can be measured, and leave the others.

    `recent` is the airflow from point `first` on, and `ring` what came before it. `starts` and
    `lengths` are in points.
    """
    peaks = np.empty(_WINDOWS)
    for i in range(len(rows)):
        start, end = starts[i], starts[i] + lengths[i]
        held = start >= max(first - len(ring) + _WINDOWS * _WINDOW, 0)
        if not (held and lengths[i] >= _LEAST_POINTS and end <= first + len(recent) - 1):
            continue
        flow = np.empty(math.ceil(end) - int(start) + 1)
        for j in range(len(flow)):
            index = int(start) + j
            flow[j] = recent[index - first] if index >= first else at(ring, index)
        usual = _usual_peak(ring, recent, first, int(start), peaks)
        _measure(flow, start - int(start), lengths[i], usual, rows[i])


@inline
def _usual_peak(ring: Floats, recent: Floats, first: int, before: int, peaks: Floats) -> float:
    """A quantile of the highest flows of the windows before a point; 0 if none had any."""
    count = 0
    for end in range(before, max(before - _WINDOWS * _WINDOW, _WINDOW - 1), -_WINDOW):
        peak = 0.0
        for index in range(end - _WINDOW, end, 4):  # a peak is broad, so few points will do
            peak = max(peak, recent[index - first] if index >= first else at(ring, index))
        if peak > 0:
            peaks[count] = peak
            count += 1
    sort(peaks, count)
    return float(peaks[int(_USUAL_QUANTILE * count)]) if count else 0.0


@kernel
def _measure(flow: Floats, start: float, length: float, usual: float, row: Features) -> None:
    shape = np.empty(_STEPS + 1)
    for i in range(_STEPS + 1):
        shape[i] = max(_between(flow, start + length * i / _STEPS), 0.0)
    peak = shape[_highest(shape)]
    if not peak > 0:
        return
    usual = usual or peak
    for i in range(_STEPS + 1):
        shape[i] /= peak
    row.relative_peak = peak / usual
    time_features(shape, length / AIRFLOW_HZ, row)

    inside = flow[math.ceil(start) : int(start + length) + 1]
    for i in range(len(inside)):
        inside[i] *= _FULL_SCALE / usual
    taps, variance = burg(inside, _NOISE)
    spectral_features(spectrum_db(taps, variance), row)


@kernel
def time_features(shape: Floats, duration: float, row: Features) -> None:
    """Of an inspiration with a peak of 1, in a number of steps that six divides."""
    steps = len(shape) - 1
    area = _area(shape, 0, steps) / steps
    path = shape[0] + shape[steps]
    for i in range(steps):
        path += abs(shape[i + 1] - shape[i])
    row.flow_peaks = _count_peaks(shape, _PROMINENCE)
    row.duration = duration
    row.path_over_mean = path / area
    row.area_share_to_peak = _area(shape, 0, _highest(shape)) / steps / area
    row.area_first_half = _area(shape, 0, steps // 2) / steps
    row.area_first_third = _area(shape, 0, steps // 3) / steps
    row.area_outer_thirds = area - _area(shape, steps // 3, 2 * steps // 3) / steps
    row.area_by_duration = area * duration


@kernel
def spectral_features(db: Floats, row: Features) -> None:
    """Of a spectrum in dB, every `STEP_HZ` from zero."""
    top = _highest(db)
    at_0db, at_20db, at_30db = _fall(db, top, 0.0), _fall(db, top, 20.0), _fall(db, top, 30.0)
    slopes = np.empty(int(at_0db))
    for i in range(len(slopes)):
        slopes[i] = db[i + 1] - db[i]

    row.energy = _energy(db, 0.0, (BINS - 1) * STEP_HZ)
    row.slope_peaks = _count_summits(slopes)
    row.peak_db = db[top]
    row.energy_to_0db = _energy(db, 0.0, at_0db * STEP_HZ)
    row.crossing_0db_hz = at_0db * STEP_HZ
    row.spectral_peaks = _count_summits(db) + (db[0] > db[1])
    row.energy_low_band = _energy(db, 0.25, 0.375)
    row.energy_high_band = _energy(db, 0.375, 0.5625)
    row.energy_by_peak_db = row.energy * db[top]
    row.energy_less_triangle_20db = row.energy - at_20db * STEP_HZ * max(db[top] - 20, 0.0) / 2
    row.triangle_30db = at_30db * STEP_HZ * max(db[top] - 30, 0.0) / 2
    row.energy_past_30db = row.energy - _energy(db, 0.0, at_30db * STEP_HZ)
    row.energy_by_peak_hz = row.energy * top * STEP_HZ


@inline
def _between(curve: Floats, position: float) -> float:
    index = min(int(position), len(curve) - 2)
    return float(curve[index] + (position - index) * (curve[index + 1] - curve[index]))


@inline
def _highest(curve: Floats) -> int:
    highest = 0
    for i in range(len(curve)):
        if curve[i] > curve[highest]:
            highest = i
    return highest


@inline
def _area(curve: Floats, start: int, end: int) -> float:
    """Above zero, by trapezoids of width 1."""
    area = 0.0
    for i in range(start, end):
        area += (max(curve[i], 0.0) + max(curve[i + 1], 0.0)) / 2
    return area


@inline
def _energy(db: Floats, low_hz: float, high_hz: float) -> float:
    """`low_hz` must fall on a bin."""
    end = high_hz / STEP_HZ
    rest = (end - int(end)) * (max(db[int(end)], 0.0) + max(_between(db, end), 0.0)) / 2
    return float(_area(db, int(low_hz / STEP_HZ), int(end)) + rest) * STEP_HZ


@inline
def _fall(db: Floats, top: int, level: float) -> float:
    """The bin at which the spectrum first falls through `level` after its peak; 0 if under it."""
    if db[top] <= level:
        return 0.0
    for i in range(top + 1, len(db)):
        if db[i] <= level:
            return float(i - (level - db[i]) / (db[i - 1] - db[i]))
    return len(db) - 1.0


@inline
def _count_summits(curve: Floats) -> int:
    count = 0
    for i in range(1, len(curve) - 1):
        if curve[i - 1] < curve[i] >= curve[i + 1]:
            count += 1
    return count


@inline
def _count_peaks(shape: Floats, prominence: float) -> int:
    """Peaks that are parted by a dip of `prominence`, so that ripple makes none."""
    count, rising, extreme = 1, True, 0.0
    for value in shape:
        onward = value - extreme if rising else extreme - value
        if onward > 0:
            extreme = value
        elif onward < -prominence:
            rising, extreme = not rising, value
            count += rising
    return count
