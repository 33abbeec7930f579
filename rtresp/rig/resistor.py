"""The flow sensor's scale and lateness, from the carriers across a resistor of known value."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtresp.arrays import Complexes, Floats
from rtresp.errors import InputError
from rtresp.profile import Profile
from rtresp.recordings.plausibility import scaled

_LEAST_SECONDS = 5
_MOST_STEADY_CMH2O = 1.0  # an open resistor holds none, and a sensor's zero is not so far off
_LEAST_COHERENCE = 0.95
_MOST_SPREAD = 0.1  # of the modulus, between carriers
_MOST_PHASE_LEFT = 0.15  # radians that one delay does not explain


class ResistorFit(NamedTuple):
    modulus: float
    """As read, cmH2O·s/L. It is too high by the factor by which the flow reads too low."""
    late_s: float
    """How much later than the pressure the flow reads, whatever the profile's skews."""


def fit_resistor(
    raw: Mapping[str, Floats], rate: float, profile: Profile, carriers_hz: Sequence[float]
) -> ResistorFit:
    """Raises InputError if the load does not behave as a resistor."""
    pressure, flow = (scaled(raw[name], profile.channel(name)) for name in ("pressure", "flow"))
    seconds = pressure[: len(pressure) // round(rate) * round(rate)].reshape(-1, round(rate))
    steady = np.ma.masked_invalid(seconds).mean(axis=1).compressed()
    if len(steady) and np.abs(steady).max() > _MOST_STEADY_CMH2O:
        raise InputError(
            f"the pressure stands at {np.abs(steady).max():.1f} cmH2O, so the blower is on or "
            "something other than the resistor is connected"
        )
    hz = np.sort(carriers_hz)
    least = profile.oscillometry.min_amplitude_cmh2o
    impedances = np.array([_impedance(pressure, flow, rate, each, least) for each in hz])
    moduli, omegas = np.abs(impedances), 2 * np.pi * hz
    if np.ptp(moduli) > _MOST_SPREAD * moduli.mean():
        raise InputError(f"the modulus is {_by_carrier(moduli, hz)}, and a resistor's is the same")
    # The lowest carrier tells how many whole turns the others have made.
    rough_s = np.angle(impedances[0]) / omegas[0]
    phases = omegas * rough_s + np.angle(impedances * np.exp(-1j * omegas * rough_s))
    late_s = phases @ omegas / (omegas @ omegas)
    if abs(phases[0]) > np.pi / 2 or np.abs(phases - omegas * late_s).max() > _MOST_PHASE_LEFT:
        raise InputError(f"the phase is {_by_carrier(phases, hz)}, which no short delay explains")
    return ResistorFit(float(moduli.mean()), float(late_s))


def _impedance(pressure: Floats, flow: Floats, rate: float, hz: float, least: float) -> complex:
    """Taken a second at a time, so that a pump that is a little off its frequency will do."""
    is_there = np.isfinite(pressure + flow)
    p, q = (_phasors(np.where(is_there, each, np.nan), rate, hz) for each in (pressure, flow))
    if len(p) < _LEAST_SECONDS or np.abs(p).mean() < least:
        raise InputError(f"the pressure shows no {hz:g} Hz carrier")
    pp, qq, qp = np.vdot(p, p).real, np.vdot(q, q).real, np.vdot(q, p)
    if abs(qp) ** 2 <= _LEAST_COHERENCE * pp * qq:
        raise InputError(f"the flow does not follow the pressure at {hz:g} Hz")
    return complex(pp / qp.conjugate())


def _phasors(values: Floats, rate: float, hz: float) -> Complexes:
    size = round(rate)
    rows = values[: len(values) // size * size].reshape(-1, size)
    rows = rows[np.isfinite(rows).mean(axis=1) > 0.9]
    rows = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
    window = np.hanning(size)
    wave = np.exp(-2j * np.pi * hz * np.arange(size) / rate)
    phasors: Complexes = rows @ (wave * window) * 2 / window.sum()
    return phasors


def _by_carrier(values: Floats, hz: Floats) -> str:
    return " and ".join(f"{value:.3g} at {at:g} Hz" for value, at in zip(values, hz, strict=True))
