"""Recursive filters, one sample at a time."""

from rtresp.arrays import Floats
from rtresp.dsp.jit import Record, inline

# Added at every step: a state that decays into denormal numbers slows the processor a hundredfold.
DENORMAL_GUARD = 1e-30


class Biquad(Record):
    """A second-order section in transposed direct form II."""

    b0: float
    b1: float
    b2: float
    a1: float
    a2: float
    z1: float
    z2: float


class FourPole(Record):
    first: Biquad
    second: Biquad


def four_pole(sections: Floats) -> FourPole:
    """A filter from two of the second-order sections of `design`."""
    first, second = ((b0, b1, b2, a1, a2, 0.0, 0.0) for b0, b1, b2, _, a1, a2 in sections)
    return FourPole.new(first=first, second=second)


@inline
def step_biquad(section: Biquad, x: float) -> float:
    y = section.b0 * x + section.z1
    section.z1 = section.b1 * x + section.z2 + DENORMAL_GUARD - section.a1 * y
    section.z2 = section.b2 * x - section.a2 * y
    return y


@inline
def settle_biquad(section: Biquad, x: float) -> float:
    """Put `section` in the state that a constant `x` would have left, and return its output."""
    y = x * (section.b0 + section.b1 + section.b2) / (1 + section.a1 + section.a2)
    section.z1 = y - section.b0 * x
    section.z2 = section.b2 * x - section.a2 * y
    return y


@inline
def step(poles: FourPole, x: float) -> float:
    return step_biquad(poles.second, step_biquad(poles.first, x))


@inline
def settle(poles: FourPole, x: float) -> float:
    return settle_biquad(poles.second, settle_biquad(poles.first, x))


class SixPole(Record):
    head: FourPole
    tail: Biquad


def six_pole(sections: Floats) -> SixPole:
    return SixPole.new(head=four_pole(sections[:2]), tail=four_pole(sections[1:]).second)


@inline
def step_six(poles: SixPole, x: float) -> float:
    return step_biquad(poles.tail, step(poles.head, x))


@inline
def settle_six(poles: SixPole, x: float) -> float:
    return settle_biquad(poles.tail, settle(poles.head, x))


class Mean(Record):
    """The plain mean of its first `span` values, and an exponential mean from then on."""

    span: float
    count: float
    value: float


def running_mean(span: float) -> Mean:
    return Mean.new(span=span)


@inline
def include(mean: Mean, x: float) -> float:
    if mean.count < mean.span:
        mean.count = min(mean.count + 1, mean.span)
    mean.value += (x - mean.value) * (1 / mean.count)
    return mean.value


@inline
def include_square(mean: Mean, x: float) -> float:
    """A mean square that no spike can raise for minutes: `x` counts for ten RMS at most."""
    square, most = x * x, 100 * mean.value
    is_spike = square > most and mean.count >= mean.span / 4 and mean.value > DENORMAL_GUARD
    return include(mean, most if is_spike else square)
