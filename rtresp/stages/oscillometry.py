"""Impedance at each carrier, ten times a second."""

import cmath
import math
from typing import Annotated

import numpy as np

from rtresp.arrays import Complexes, Floats, Ints
from rtresp.block import MISSING, PRESSURE_MISSING, STUCK, TICK_HZ, Block
from rtresp.dsp.circuit import Tubing, at_mask, port_resistance, tubing
from rtresp.dsp.demodulator import (
    WINDOW_TICKS,
    Oscillator,
    Window,
    end_tick,
    oscillator,
    phasors,
    power,
)
from rtresp.dsp.design import band_pass, group_delay_s, notch
from rtresp.dsp.filter_bank import Section, advance, hold, keep, settle_lane, side_by_side
from rtresp.dsp.filters import Mean, include, running_mean
from rtresp.dsp.jit import Record, inline, lean_kernel, unsigned_range
from rtresp.dsp.jit.lanes import everywhere, lanes, multiply_add
from rtresp.messages import Impedance
from rtresp.setup import Setup
from rtresp.stages.conditioning import alignment_delay_s, skew_delay

# A carrier is there when it stands out from a guard band of the same width beside it.
_ACQUIRE_SNR = 10.0
_HOLD_SNR = 2.0
_ACQUIRE_TICKS = 8  # also lets the filters settle
_NOISE_TICKS = 20
_TRACKING_TICKS = 100
_COHERENCE_TICKS = 10
_DEAF_SHARE = 0.4
_MAX_MODULUS = 1e4  # stands for a flow sensor that sees no oscillation at all
_ABSENT = complex(math.nan, math.nan)
_UNWANTED = np.empty(0)
_PRESSURE, _REFERENCE, _GUARD = range(3)
# A band-pass filter lets in over 1% of a carrier within so many half-widths. A notch removes that.
_NEAR_WIDTHS = 10
_MOST_NEIGHBOURS = 4
_NOTCH_HALF_WIDTH_HZ = 1.5
_BETWEEN_HZ = 1.5  # half of the least spacing of carriers, where there is always room for a guard
_UNCHANGED = np.array([[1.0, 0.0, 0.0, 1.0, 0.0, 0.0]])


class _Spectra(Record):
    """Running means of the phasors' products."""

    ticks: int
    pressure: float
    reference: float
    cross: complex


class _Carrier(Record):
    hz: float
    min_power: float
    skew_s: float  # what is left of the flow's lateness after conditioning's whole samples
    has_flow: bool
    at_device: bool
    deaf_limit: int
    circuit: Tubing

    first: Section  # of the band-pass filters, in the lanes named above
    second: Section
    notches: Annotated[list[Section], _MOST_NEIGHBOURS + 1]
    notch_count: int
    local: Oscillator
    window: Window
    noise: Mean
    spectra: _Spectra
    primed: bool
    strong_ticks: int
    deaf_ticks: int
    last_pressure: complex
    rotation: complex  # of the pressure's phasor per tick, as the pump is off its frequency


class Oscillometry:
    """The reference is the flow or, on Reisch's rig, the pump's trigger."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._reference = "flow" if setup.has_flow else "trigger"
        carriers_hz = setup.carriers_hz if "pressure" in setup.channels else ()
        self._carriers = [_carrier(setup, hz, self._reference) for hz in carriers_hz]
        self._delays_s = [impedance_delay_s(setup, hz) for hz in carriers_hz]
        self._reports = Impedance.topic in setup.topics

    def process(self, block: Block) -> None:
        block.impedance = np.empty((block.ticks, len(self._carriers)), complex)
        for column, carrier in enumerate(self._carriers):
            coherence = np.full(block.ticks, np.nan) if self._reports else _UNWANTED
            _demodulate(
                carrier,
                block.channels["pressure"],
                block.channels[self._reference],
                block.tick_ends,
                block.faults,
                block.mask_pressure,
                block.impedance,
                column,
                coherence,
            )
            if self._reports:
                self._report(block, column, coherence.round(4).tolist())

    def _report(self, block: Block, column: int, coherence: list[float]) -> None:
        hz, delay_s = self._setup.carriers_hz[column], self._delays_s[column]
        for row, value in enumerate(block.impedance[:, column].tolist()):
            if not cmath.isnan(value):
                t = round((block.first_tick + row + 1) / TICK_HZ - delay_s, 3)
                known = None if math.isnan(coherence[row]) else coherence[row]
                block.found.append((row, Impedance(t, hz, abs(value), cmath.phase(value), known)))


def impedance_delay_s(setup: Setup, hz: float) -> float:
    """How long before the end of its tick the load was as the impedance says."""
    band_s = group_delay_s(_filters(setup, hz)[_PRESSURE], hz, setup.rate)
    return band_s + WINDOW_TICKS / 2 / TICK_HZ + alignment_delay_s(setup)


def half_width_hz(hz: float) -> float:
    """Of the band in which a carrier is measured."""
    return max(1.0, 0.05 * hz)


def _band_pass(hz: float, half_width_hz: float, rate: float) -> Floats:
    return band_pass(hz - half_width_hz, hz + half_width_hz, rate)


def _guard_hz(setup: Setup, hz: float) -> float:
    """The nearest band that is clear of every carrier, or else the clearest one."""
    width = half_width_hz(hz)
    nearby = [hz + _BETWEEN_HZ, hz - _BETWEEN_HZ]
    nearby += [hz + widths * width for widths in (3, -3, 4.5, -4.5, 6, -6)]
    possible = [f for f in nearby if width + 0.5 < f < setup.rate / 2 - width]
    return max(
        possible, key=lambda f: min(2.99 * width, *(abs(f - other) for other in setup.carriers_hz))
    )


def _filters(setup: Setup, hz: float) -> list[Floats]:
    """For each lane a band-pass filter, and then the notches if other carriers are near."""
    width, guard_hz = half_width_hz(hz), _guard_hz(setup, hz)
    band, guard = ([_band_pass(each, width, setup.rate)] for each in (hz, guard_hz))
    near = [each for each in setup.carriers_hz if 0 < abs(each - hz) < _NEAR_WIDTHS * width]
    for other in sorted(near, key=lambda each: abs(each - hz))[:_MOST_NEIGHBOURS]:
        band.append(notch(other, _NOTCH_HALF_WIDTH_HZ, hz, setup.rate))
        guard.append(notch(other, _NOTCH_HALF_WIDTH_HZ, guard_hz, setup.rate))
    if near:  # the guard may then lie close beside its own carrier
        band.append(_UNCHANGED)
        guard.append(notch(hz, _NOTCH_HALF_WIDTH_HZ, guard_hz, setup.rate))
    return [np.vstack(each) for each in (band, band, guard)]


def _carrier(setup: Setup, hz: float, reference: str) -> _Carrier:
    def lateness_s(name: str) -> float:
        return setup.profile.channel(name).skew_s + skew_delay(setup, name) / setup.rate

    first, second, *notches = side_by_side(_filters(setup, hz))
    carrier = _Carrier.new(
        hz=hz,
        min_power=setup.profile.oscillometry.min_amplitude_cmh2o**2 / 2,
        skew_s=lateness_s(reference) - lateness_s("pressure"),
        has_flow=setup.has_flow,
        at_device=setup.profile.sensors == "device",
        deaf_limit=round(setup.profile.conditioning.stuck_s * TICK_HZ),
        circuit=tubing(setup.profile.circuit),
        first=first,
        second=second,
        notch_count=len(notches),
        local=oscillator(hz, setup.rate),
        noise=running_mean(_NOISE_TICKS),
    )
    carrier.notches[: len(notches)] = notches
    return carrier


@inline
def _measure(
    carrier: _Carrier, pressure: Floats, reference: Floats, start: int, end: int
) -> tuple[complex, complex]:
    """Band-pass and demodulate one tick; return the two phasors."""
    if not carrier.primed:
        carrier.primed = True
        for lane in range(3):
            level = reference[start] if lane == _REFERENCE else pressure[start]
            settle_lane(carrier.second, lane, settle_lane(carrier.first, lane, level))
            for place in range(carrier.notch_count):
                settle_lane(carrier.notches[place], lane, 0.0)
    first, second = hold(carrier.first), hold(carrier.second)
    real = imag = squares = everywhere(0.0)
    for i in unsigned_range(start, end):
        first, y = advance(first, lanes(pressure[i], reference[i], pressure[i], 0.0))
        second, y = advance(second, y)
        for place in range(carrier.notch_count):
            held, y = advance(hold(carrier.notches[place]), y)
            keep(carrier.notches[place], held)
        turn = carrier.local.turns[i - np.uintp(start)]
        real = multiply_add(y, everywhere(turn.real), real)
        imag = multiply_add(y, everywhere(turn.imag), imag)
        squares = multiply_add(y, y, squares)
    keep(carrier.first, first)
    keep(carrier.second, second)
    at_start = carrier.local.value
    end_tick(carrier.local, end - start)
    include(carrier.noise, squares[_GUARD] / (end - start))
    return phasors(
        carrier.local,
        carrier.window,
        at_start * complex(real[_PRESSURE], imag[_PRESSURE]),
        at_start * complex(real[_REFERENCE], imag[_REFERENCE]),
    )


@inline
def _is_present(carrier: _Carrier, pressure: complex) -> bool:
    snr = _HOLD_SNR if carrier.strong_ticks >= _ACQUIRE_TICKS else _ACQUIRE_SNR
    strong = power(pressure) / 2 > max(carrier.min_power, snr * carrier.noise.value)
    carrier.strong_ticks = carrier.strong_ticks + 1 if strong else 0
    return carrier.strong_ticks >= _ACQUIRE_TICKS


@inline
def _is_deaf(carrier: _Carrier, pressure: complex, flow: complex, mask_pressure: float) -> bool:
    """The flow sensor misses the carrier that the port passes even if the airway is closed."""
    through_port = power(pressure) / port_resistance(carrier.circuit, mask_pressure) ** 2
    if power(flow) < _DEAF_SHARE**2 * through_port:
        carrier.deaf_ticks = min(carrier.deaf_ticks + 1, carrier.deaf_limit + TICK_HZ)
    else:
        carrier.deaf_ticks = max(carrier.deaf_ticks - 1, 0)
    return carrier.deaf_ticks >= carrier.deaf_limit


@inline
def _pump_hz(carrier: _Carrier, pressure: complex) -> float:
    if carrier.strong_ticks > _ACQUIRE_TICKS:
        turned = pressure * carrier.last_pressure.conjugate()
        carrier.rotation += (turned - carrier.rotation) * (1 / _TRACKING_TICKS)
    carrier.last_pressure = pressure
    return carrier.hz + cmath.phase(carrier.rotation) * TICK_HZ / (2 * math.pi)


@inline
def _corrected(
    carrier: _Carrier, pressure: complex, reference: complex, mask_pressure: float
) -> tuple[complex, complex]:
    """The two phasors as they were at one moment, and at the mask."""
    # Both channels pass the same filters, so a pump that is off its frequency cancels in a ratio.
    if carrier.skew_s or carrier.at_device:
        hz = _pump_hz(carrier, pressure)
        reference *= cmath.rect(1.0, 2 * math.pi * hz * carrier.skew_s)
        if carrier.at_device:
            pressure, reference = at_mask(carrier.circuit, pressure, reference, hz, mask_pressure)
    return pressure, reference


@inline
def _coherence(spectra: _Spectra, pressure: complex, reference: complex) -> float:
    """NaN at first, since a single reading always agrees with itself."""
    spectra.ticks = min(spectra.ticks + 1, _COHERENCE_TICKS)
    weight = 1 / spectra.ticks
    spectra.pressure += (power(pressure) - spectra.pressure) * weight
    spectra.reference += (power(reference) - spectra.reference) * weight
    spectra.cross += (pressure * reference.conjugate() - spectra.cross) * weight
    if spectra.ticks < _COHERENCE_TICKS:
        return math.nan
    both = spectra.pressure * spectra.reference
    return power(spectra.cross) / both if both > 0 else 0.0


@inline
def _ratio(carrier: _Carrier, pressure: complex, reference: complex) -> complex:
    cross, reference_power = pressure * reference.conjugate(), power(reference)
    if not carrier.has_flow:
        return cross * (1 / math.sqrt(reference_power)) if reference_power > 1e-18 else _ABSENT
    if reference_power * _MAX_MODULUS**2 < power(pressure):
        return complex(_MAX_MODULUS)
    return cross * (1 / reference_power)


@lean_kernel
def _demodulate(
    carrier: _Carrier,
    pressure: Floats,
    reference: Floats,
    tick_ends: Ints,
    faults: Ints,
    mask_pressure: Floats,
    impedance: Complexes,
    column: int,
    coherence: Floats,
) -> None:
    """Fill a column of `impedance`, and `coherence` if it has room."""
    start = 0
    for tick, end in enumerate(tick_ends):
        impedance[tick, column] = _ABSENT
        if faults[tick] & (MISSING | STUCK | PRESSURE_MISSING):
            carrier.primed = False
            carrier.strong_ticks = 0
        else:
            p, r = _measure(carrier, pressure, reference, start, end)
            if _is_present(carrier, p):
                true_p, true_r = _corrected(carrier, p, r, mask_pressure[tick])
                impedance[tick, column] = _ratio(carrier, true_p, true_r)
                if len(coherence):
                    coherence[tick] = _coherence(carrier.spectra, true_p, true_r)
                if carrier.at_device and _is_deaf(carrier, p, r, mask_pressure[tick]):
                    faults[tick] |= STUCK
        if not carrier.strong_ticks:
            carrier.spectra.ticks = 0
        start = end
