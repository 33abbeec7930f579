"""What tells an obstructive hypopnea from a central one: Morgenstern's Tables 9.1 and 10.4.

Each function compares the breaths during a hypopnea with those of the two minutes before it, and
gives None if there are too few to compare. The series are short, so plain Python is the quickest.

The thesis keeps the signals' units, and has an expert mark each hypopnea. Here the features are
shares, so that a model carries over to other sleepers and sensors, and the engine finds the
hypopneas, in training too. `highest_fl_index` is ours. "Prior" means those two minutes.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

PRIOR_S = 120.0
LEAST_BEFORE = 4
LEAST_DURING = 2

PES_FEATURES = (
    "swing_count",  # usable breaths in the hypopnea
    "prior_swing",
    "prior_upper_swing",  # the median of the larger half
    "prior_lower_swing",
    "swing",  # the median in the hypopnea
    "swing_plus_sd",
    "swing_minus_sd",
    "effort_index",  # where `swing` lies among the three prior medians: 1 above all, 4 below all
    "swing_trend",  # the correlation of the swings with time
    "maxima_slope",  # the median change of the crests
    "minima_slope",
)
FLOW_FEATURES = (
    "prior_ifl_share",  # of the breaths that the `ifl` model calls limited
    "prior_breaths",
    "ifl_share",
    "breaths",
    "prior_peak",  # the mean peak flow
    "peak",
    "peak_drop",
    "volume_ratio",  # the largest breath in the hypopnea over the largest prior one
    "prior_ifl_breaths",
    "ifl_breaths",
    "highest_fl_index",
)
PRIOR_IFL_FEATURES = frozenset({"prior_ifl_share", "prior_ifl_breaths"})


class Effort(NamedTuple):
    """One breath's oesophageal pressure, cmH2O. NaN under an artefact."""

    t: float
    swing: float
    maximum: float
    minimum: float


class Inflow(NamedTuple):
    """One inspiration's airflow, in any unit."""

    peak: float
    volume: float
    limited: bool | None
    """None if its shape is no evidence."""
    fl_index: float = math.nan


def pes_features(before: Sequence[Effort], during: Sequence[Effort]) -> list[float] | None:
    """The values of `PES_FEATURES`.

    `prior_swing` is in cmH2O and the other pressures are shares of it, since sleepers and
    catheters differ severalfold. Slopes are per second.
    """
    prior = sorted(each.swing for each in before if math.isfinite(sum(each)))
    during = [each for each in during if math.isfinite(sum(each))]
    if len(prior) < LEAST_BEFORE or len(during) < LEAST_DURING or (middle := median(prior)) <= 0:
        return None
    half = len(prior) // 2
    upper, lower = median(prior[-half:]), median(prior[:half])
    times, swings, maxima, minima = zip(*during, strict=True)
    swing = median(swings)
    sd = math.sqrt(_covariance(swings, swings))
    return [
        len(swings),
        middle,
        *(each / middle for each in (upper, lower, swing, swing + sd, swing - sd)),
        1 + (swing <= upper) + (swing < middle) + (swing < lower),
        _covariance(times, swings) / math.sqrt(_covariance(times, times)) / sd if sd > 1e-9 else 0,
        _median_slope(times, maxima) / middle,
        _median_slope(times, minima) / middle,
    ]


def flow_features(
    before: Sequence[Inflow], during: Sequence[Inflow], usual_peak: float
) -> list[float] | None:
    """The values of `FLOW_FEATURES`. Peaks are shares of `usual_peak`, so none has a unit."""
    prior_ifl = [each.limited for each in before if each.limited is not None]
    ifl = [each.limited for each in during if each.limited is not None]
    if len(before) < LEAST_BEFORE or len(ifl) < LEAST_DURING or not usual_peak > 0:
        return None
    prior_peak = fmean(each.peak for each in before) / usual_peak
    peak = fmean(each.peak for each in during) / usual_peak
    return [
        fmean(prior_ifl) if prior_ifl else math.nan,
        len(before),
        fmean(ifl),
        len(during),
        prior_peak,
        peak,
        prior_peak - peak,
        max(each.volume for each in during) / max(each.volume for each in before),
        sum(prior_ifl) if prior_ifl else math.nan,
        sum(ifl),
        max(each.fl_index for each in during),
    ]


def _covariance(a: Sequence[float], b: Sequence[float]) -> float:
    mean_a, mean_b = fmean(a), fmean(b)
    return sum((x - mean_a) * (y - mean_b) for x, y in zip(a, b, strict=True)) / (len(a) - 1)


def _median_slope(times: Sequence[float], values: Sequence[float]) -> float:
    points = zip(times, values, strict=True)
    return median((y1 - y0) / (t1 - t0) for (t0, y0), (t1, y1) in pairwise(points))
