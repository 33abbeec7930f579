"""The height of breath that a hypopnea is measured against."""

from typing import Annotated

from rtresp.arrays import Floats
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.inspiration import Inspiration
from rtresp.dsp.jit import Record, inline
from rtresp.dsp.order import replace_sorted
from rtresp.dsp.ring import at, put

# Gasps and panting raise the usual peak within a minute, and calm breaths then look small.
_SLOTS, _SLOT_S = 64, 10.0
_MOST_RISE = 1.1  # over the median of those ten minutes
_FORGET_AFTER_S = 180.0
_BREATHS = 20
# Air that leaves by the mouth is taken for leak. That sinks the whole breath, and leaves a shallow,
# level floor where the expiration was.
_SHALLOW, _LEVEL = 0.8, 0.1  # of the peak, and of the whole swing


class Baseline(Record):
    usual_peaks: Annotated[Floats, _SLOTS]
    sorted_peaks: Annotated[Floats, _SLOTS]
    slots: int
    slot_t: float
    sunken_height: Mean


def baseline() -> Baseline:
    return Baseline.new(sunken_height=running_mean(_BREATHS))


@inline
def height(breath: Inspiration) -> float:
    """Its peak flow, from the floor if it has sunk."""
    peak, trough = breath.peak_flow, breath.expiratory_peak
    is_level = trough - breath.expiratory_mean < _LEVEL * (peak + trough)
    return peak + trough if is_level and trough < _SHALLOW * peak else peak


@inline
def usual_height(state: Baseline, breath: Inspiration) -> float:
    """Take a full breath, and return what the next are expected to reach; NaN at first."""
    usual = breath.usual_peak_flow
    if not usual > 0 or breath.t - state.slot_t > _FORGET_AFTER_S:
        state.slots = 0
    if not usual > 0:
        return usual
    if height(breath) > breath.peak_flow:  # in a long spell the usual peak sinks too
        usual = max(usual, include(state.sunken_height, height(breath)))
    if not state.slots or breath.t - state.slot_t >= _SLOT_S:
        leaving = at(state.usual_peaks, state.slots) if state.slots >= _SLOTS else -1.0
        replace_sorted(state.sorted_peaks, min(state.slots, _SLOTS), leaving, usual)
        put(state.usual_peaks, state.slots, usual)
        state.slots, state.slot_t = state.slots + 1, breath.t
    return min(usual, _MOST_RISE * float(state.sorted_peaks[min(state.slots, _SLOTS) // 2]))
