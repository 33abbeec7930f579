"""Reads the state of the airway from the impedance."""

import math

from rtresp.dsp.demodulator import power
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline
from rtresp.profile import Events
from rtresp.stages.events.marks import CENTRAL, MIXED, OBSTRUCTIVE, UNKNOWN

# In ticks. The open level falls quickly and rises slowly, so that events hardly move it.
_SMOOTHING = 30
_FALL = 100
_FALL_WITHOUT_FLOW = 3000  # a leak goes unseen there, and its end must not look like obstruction
_RISE = 600
_LEAST_TICKS = 20
_MIXED_PART_TICKS = 30
_MIXED_SHARE = 0.2
# A closed airway is judged against the open level too: noses differ by a factor of four.
_SURELY_CLOSED_RATIO = 2.5
_OPEN_COHERENCE = 0.6
_DEAF_MODULUS = 100.0
_DEAF_COHERENCE = 0.35


class Airway(Record):
    by_resistance: bool
    closed_above: float
    closed_share: float
    obstruction_ratio: float
    slowest_fall: int
    age: int
    smoothed: Mean
    open_modulus: float  # 0 until it is known


class Evidence(Record):
    """What the impedance has said during one apnea."""

    ticks: int
    leaky: int
    opened: int
    closed: int
    open_lead: int  # the most by which open ticks have outnumbered closed ones
    direction: complex
    log_modulus: float


def airway(settings: Events, has_flow: bool) -> Airway:
    return Airway.new(
        by_resistance=settings.closed_airway_by == "resistance",
        closed_above=settings.closed_airway,
        closed_share=settings.closed_share,
        obstruction_ratio=settings.obstruction_ratio,
        slowest_fall=_FALL if has_flow else _FALL_WITHOUT_FLOW,
        smoothed=running_mean(_SMOOTHING),
    )


@inline
def learn(state: Airway, modulus: float) -> None:
    smoothed = include(state.smoothed, modulus)
    if state.smoothed.count < _SMOOTHING:
        return
    if not state.open_modulus:
        state.open_modulus, state.age = smoothed, 0
    excess = min(smoothed - state.open_modulus, 0.3 * state.open_modulus)
    state.open_modulus += excess / (
        min(state.age / 2 + _FALL, state.slowest_fall) if excess < 0 else _RISE
    )
    state.age += 1


@inline
def _is_closed(state: Airway, impedance: complex) -> bool:
    if state.by_resistance:
        return impedance.real > state.closed_above
    threshold = state.closed_above
    if state.open_modulus:
        threshold = max(threshold, state.obstruction_ratio * state.open_modulus)
        threshold = min(threshold, _SURELY_CLOSED_RATIO * state.open_modulus)
    return power(impedance) > threshold**2


@inline
def forget(evidence: Evidence) -> None:
    evidence.ticks = evidence.leaky = evidence.opened = evidence.closed = evidence.open_lead = 0
    evidence.direction, evidence.log_modulus = 0j, 0.0


@inline
def weigh(evidence: Evidence, state: Airway, impedance: complex, leaky: bool) -> None:
    evidence.ticks += 1
    evidence.leaky += leaky
    modulus = math.sqrt(power(impedance))
    if not modulus > 0:
        return
    evidence.direction += impedance * (1 / modulus)
    evidence.log_modulus += math.log(modulus)
    if _is_closed(state, impedance):
        evidence.closed += 1
    else:
        evidence.opened += 1
        evidence.open_lead = max(evidence.open_lead, evidence.opened - evidence.closed)


@inline
def apnea_cause(evidence: Evidence, state: Airway) -> int:
    """Mixed is an airway that begins open and then closes."""
    seen = evidence.opened + evidence.closed
    if seen < _LEAST_TICKS or 2 * evidence.leaky > evidence.ticks:
        return UNKNOWN
    least = max(_MIXED_PART_TICKS, _MIXED_SHARE * seen)
    closed_lead = evidence.open_lead - (evidence.opened - evidence.closed)  # since that moment
    if evidence.open_lead >= least and closed_lead >= least:
        return MIXED
    if evidence.closed > state.closed_share * seen:
        return OBSTRUCTIVE
    # Noise in the flow also reads as a low modulus, but at no steady phase.
    return CENTRAL if power(evidence.direction) > (_OPEN_COHERENCE * seen) ** 2 else UNKNOWN


@inline
def is_flow_sensor_deaf(evidence: Evidence) -> bool:
    """The pressure oscillates and the flow is only noise: the ratio is huge and points anywhere."""
    seen = evidence.opened + evidence.closed
    return (
        seen >= 3 * _LEAST_TICKS
        and evidence.log_modulus > seen * math.log(_DEAF_MODULUS)
        and power(evidence.direction) < (_DEAF_COHERENCE * seen) ** 2
    )


@inline
def is_flow_sensor_alive(evidence: Evidence) -> bool:
    """It has followed the carrier for most of the stillness."""
    return power(evidence.direction) > (2 * _DEAF_COHERENCE * evidence.ticks) ** 2
