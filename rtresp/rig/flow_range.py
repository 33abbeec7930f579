"""Whether a flow sensor reads all of a breath: both directions, and up to the peaks."""

import numpy as np

from rtresp.arrays import Floats

_LEAST_REVERSE = 0.1  # of the peak in the other direction
_NOISES_IN_BAND = 6
_PILED_SHARE = 0.02
_PILED_RATIO = 5  # a sine's crest holds 2.4 times as many samples as the band below it


def is_one_way(flow: Floats) -> bool:
    low, high = np.nanpercentile(flow, [1, 99])
    return bool(min(-low, high) < _LEAST_REVERSE * max(-low, high))


def share_on_rails(flow: Floats, noise: float) -> float:
    """The share of the samples that pile up at either end of their range; 0 if they do not."""
    flow = flow[np.isfinite(flow)]
    return sum(_share_at_top(values, noise) for values in (flow, -flow))


def _share_at_top(values: Floats, noise: float) -> float:
    """A converter's rail is one exact value. An amplifier's has the converter's noise on it."""
    top = np.percentile(values, 99.5)  # past any wild sample
    depth = top - values[values <= top]
    if not (below := depth[depth > 0]).size:
        return 0.0
    for band in (below.min(), max(_NOISES_IN_BAND * noise, below.min())):
        piled, beside = np.mean(depth < band), np.mean((band <= depth) & (depth <= 2 * band))
        if piled > max(_PILED_SHARE, _PILED_RATIO * beside):
            return float(piled)
    return 0.0
