"""Measures what the sensors read when nothing moves."""

from typing import NamedTuple

import numpy as np

from rtresp.arrays import Floats
from rtresp.errors import InputError
from rtresp.profile import Channel, Profile
from rtresp.source import CHANNELS, Source


class _Rest(NamedTuple):
    """The most that a sensor at rest shows, in standard units."""

    error: float
    """Well below the lowest therapy pressure, and the vent's flow at it."""
    wander: float
    noise: float


_AT_REST = {"pressure": _Rest(2.0, 0.1, 0.1), "flow": _Rest(0.12, 0.02, 0.05)}
_STRETCH_S = 0.25
_LEAST_PRESENT = 0.8
_WANDER_IN_NOISES = 3.0
_ADVICE = "switch off blower and pump, take off the mask and keep the rig still"


class Zero(NamedTuple):
    offset: float
    """The mean raw reading."""
    noise: float
    """Its standard deviation."""

    def __str__(self) -> str:
        return f"reads {self.offset:.6g} at rest, with noise of {self.noise:.2g} RMS"


def measure_zeros(source: Source, profile: Profile, duration_s: float) -> dict[str, Zero]:
    """The zero of pressure and of flow. Raises InputError if the signal is not at rest."""
    wanted, names = round(duration_s * source.rate), [n for n in _AT_REST if n in source.channels]
    chunks, size = [], 0
    for chunk in source.chunks(wanted):
        chunks.append(chunk)
        size += len(chunk[names[0]])
        if size >= wanted:
            break
    if size < min(wanted, source.rate):
        raise InputError("zeroing needs at least a second of signal")
    zeros = {}
    for name in names:
        raw = np.concatenate([chunk[name] for chunk in chunks])[:wanted]
        present = raw[np.isfinite(raw)]
        if len(present) < _LEAST_PRESENT * len(raw):
            raise InputError(f"{1 - len(present) / len(raw):.0%} of the {name} samples are missing")
        zeros[name] = Zero(float(f"{present.mean():.8g}"), float(present.std()))
        _check_rest(name, present, source.rate, profile)
    return zeros


def _check_rest(name: str, raw: Floats, rate: float, profile: Profile) -> None:
    channel, most, unit = profile.channel(name), _AT_REST[name], CHANNELS[name]
    stretches = np.array_split(raw, max(round(len(raw) / rate / _STRETCH_S), 2))
    wander = float(np.std([stretch.mean() for stretch in stretches]))
    is_calibrated = name != "flow" or profile.conditioning.calibrated
    if is_calibrated and not channel.square_root:
        moves = wander * abs(channel.scale) > most.wander
        moves |= float(raw.std()) * abs(channel.scale) > most.noise
    else:  # with no unit, or a root that magnifies noise, the yardstick is the sensor's own noise
        moves = wander > _WANDER_IN_NOISES * float(np.diff(raw).std())
    if moves:
        raise InputError(f"{name} is not at rest: it varies by {raw.std():.3g} RMS; {_ADVICE}")
    if is_calibrated and abs(level := _scaled(channel, float(raw.mean()))) > most.error:
        raise InputError(
            f"{name} is not at rest: it reads {level:.3g} {unit}; {_ADVICE}. If that is the "
            f"sensor's own offset, give --set {name}.offset={raw.mean():.6g}"
        )


def _scaled(channel: Channel, raw: float) -> float:
    value = raw - channel.offset
    if channel.square_root:
        value = float(np.sign(value) * np.sqrt(abs(value)))
    return channel.sign * channel.scale * value
