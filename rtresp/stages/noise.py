"""Tells breathing from noise by what no unit, rate or spectrum changes.

Noise in the band of breathing has waves that pass for breaths, one at a time. But a breath is
like the one before it, is breathed out again, is lopsided in the same way as the others, and never
all but vanishes. Each such sign adds to a running score and each wave takes from it, as in Page's
cumulative sum.
"""

import math

from rtresp.block import AIRFLOW_HZ
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline

# The signs, as natural logarithms of ratios:
_ALIKE = 0.5
_AS_LONG = 0.15
_BREATHED_OUT = 0.2
_LOPSIDED, _USUALLY_LOPSIDED = 0.1, 0.25  # the steepest fall over the steepest rise, or its inverse
_LOPSIDED_WAVES = 30
_EVEN_WAVES = 5  # with which that mean starts, so that no single wave sets it
_FULL, _NEARLY_ALL = 0.45, 0.93  # of the usual volume, in and out; and the share of such waves
_FULL_WAVES = 60
_PAUSE_S, _RESUMED = 8.0, 2  # signs for breathing that stops and starts again, as noise does not
# Of the other signs, a wave of noise shows 0.3 to 1 on average, and a real breath about 3.
_WAVE_COST = 1.15
_VOUCHED = 2  # signs; so no wave is doubted that a witness speaks for
# Flow that moves for longer than any breath takes, and holds none, costs too. Stillness is free.
_LONGEST_BREATH_S = 12.0
_COST_PER_S = 0.25

# The score starts at zero, so that the first breath is believed at once.
_MOST = 50.0  # carries a sleeper through minutes of talking or coughing
_CERTAIN = 15.0
_NOISE = -7.0  # and it is noise until the score is back at zero
_LEAST = -22.0


class NoiseTest(Record):
    score: float
    best: float  # since it was last noise
    certain_until: float  # s; a verdict of noise reaches back to here
    is_noise: bool
    moving_s: float  # since the last wave
    lopsided: Mean  # noise runs the same backwards, so for it this is zero
    usual_volume: Mean
    full: Mean
    # The last wave:
    signs: int
    peak: float
    trough: float
    ti: float
    volume: float


def noise_test() -> NoiseTest:
    return NoiseTest.new(
        lopsided=Mean.new(span=_LOPSIDED_WAVES, count=_EVEN_WAVES),
        usual_volume=running_mean(_FULL_WAVES),
        full=Mean.new(span=_FULL_WAVES, count=2 * _EVEN_WAVES, value=0.88),
    )


@inline
def noise_since(test: NoiseTest) -> float:
    """When the noise began; NaN while the flow passes for breathing."""
    return test.certain_until if test.is_noise else math.nan


@inline
def note_movement(test: NoiseTest) -> None:
    """Take a point of airflow that is not still."""
    test.moving_s += 1 / AIRFLOW_HZ
    if test.moving_s > _LONGEST_BREATH_S and not test.is_noise:
        test.score -= _COST_PER_S / AIRFLOW_HZ
        test.is_noise = test.score < _NOISE


@inline
def _apart(a: float, b: float) -> float:
    return abs(math.log(a / b)) if a > 0 and b > 0 else math.inf


@inline
def _is_lopsided_as_usual(test: NoiseTest, rise: float, fall: float) -> bool:
    lopsided = min(max(math.log(fall / rise), -1.0), 1.0) if min(rise, fall) > 0 else 0.0
    usual = test.lopsided.value
    include(test.lopsided, lopsided)
    return abs(usual) > _USUALLY_LOPSIDED and lopsided * math.copysign(1.0, usual) > _LOPSIDED


@inline
def _are_all_full(test: NoiseTest, wave: Inspiration) -> bool:
    least = _FULL * include(test.usual_volume, wave.volume)
    is_full = min(wave.volume, wave.expiratory_mean * wave.te) > least
    return include(test.full, 1.0 * is_full) > _NEARLY_ALL


@inline
def _has_resumed(test: NoiseTest, wave: Inspiration) -> bool:
    was_still = test.moving_s - wave.ti < wave.te - _PAUSE_S
    return test.signs > 0 and was_still and wave.peak_flow > test.peak


@inline
def _signs(test: NoiseTest, wave: Inspiration, rise: float, fall: float) -> int:
    longer = _apart(wave.ti, test.ti)
    higher, deeper = _apart(wave.peak_flow, test.peak), _apart(wave.expiratory_peak, test.trough)
    return (
        int(longer**2 + higher**2 + deeper**2 < _ALIKE**2)
        + int(longer < _AS_LONG)
        + int(_apart(wave.expiratory_mean * wave.te, test.volume) < _BREATHED_OUT)
        + int(_is_lopsided_as_usual(test, rise, fall))
        + int(_are_all_full(test, wave))
    )


@inline
def is_breath(
    test: NoiseTest, wave: Inspiration, rise: float, fall: float, is_vouched: bool
) -> bool:
    """Take a wave with its steepest `rise` and `fall`, and judge it by all that came before."""
    if not math.isnan(wave.te):  # the first after an interruption has nothing to be like
        credit = _VOUCHED * is_vouched + _RESUMED * _has_resumed(test, wave)
        test.signs = _signs(test, wave, rise, fall)
        score = test.score + test.signs + credit - _WAVE_COST
        test.score = min(max(score, _LEAST), _MOST)
    test.peak, test.trough = wave.peak_flow, wave.expiratory_peak
    test.ti, test.volume, test.moving_s = wave.ti, wave.volume, 0.0

    test.is_noise = test.score < (0.0 if test.is_noise else _NOISE)
    if test.is_noise:
        test.best = 0.0
    elif test.score >= max(test.best, _CERTAIN):
        test.best, test.certain_until = test.score, wave.t + wave.ti
    return not test.is_noise
