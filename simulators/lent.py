"""A recording's flow as a sleeper's drive: its breaths, its pauses and the shape of each."""

import os
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats, Ints
from rtresp.errors import InputError
from rtresp.profile import Profile
from rtresp.support.durations import clock
from simulators.scenario import Reading

LENT_HZ = 25
SHORTEST_S = 120.0

# Breathing lies between these. The upper one takes out any carrier, such as the 4.2 Hz bursts of a
# ResMed machine, and the lower one the vent, the leak and the sensor's offset.
_BAND_HZ = (0.03, 2.5)
_RHYTHM_HZ = (0.08, 0.7)  # from 5 to 42 breaths a minute
_LEAST_RHYTHM = 0.6  # share of the power; noise has about 0.3 there, and a drifting zero 0.4
_WILD = 10.0  # times as far out as all but a thousandth of the samples
_LEAST_LITRES = 0.05
_LEAST_RUN_S = 30.0  # between two gaps
_RISEN = 0.15  # of the usual peak flow; a heartbeat moves less
_SHORTEST_BREATH_S = 1.3
_LONGEST_PAUSE_S = 120.0  # after a longer one nobody was wearing the mask


class LentBreathing(NamedTuple):
    """Sizes are in usual breaths, so that any sleeper can take them on."""

    waves: Floats
    """Flow and inspired volume, in two columns at `LENT_HZ`."""
    breaths: Floats
    """For each, when it ends, its seconds of inspiration and its depth, which is 0 in a pause."""
    breath_rate: float

    @property
    def duration_s(self) -> float:
        return len(self.waves) // LENT_HZ


NOT_LENT = LentBreathing(np.empty((0, 2)), np.empty((0, 3)), 0.0)
_AS_IT_IS = Reading()


def borrow(path: str, seed: int, duration_s: float, reading: Reading = _AS_IT_IS) -> LentBreathing:
    """The breathing of a recording, or of the night of a card that `seed` picks."""
    nights = lenders(path, duration_s, reading)
    return _read(nights[seed % len(nights)], reading)


def longest_s(path: str, reading: Reading = _AS_IT_IS) -> float:
    """The longest night that `path` can lend."""
    return max(_length(night, reading) for night in lenders(path, SHORTEST_S, reading))


def lenders(path: str, duration_s: float, reading: Reading = _AS_IT_IS) -> list[Path]:
    """The recording itself, or the nights of a card that hold so much breathing."""
    from rtresp.recordings.resmed import cards

    given = Path(path)
    nights = [night.path for night in cards.nights_on(given)] if cards.is_card(given) else [given]
    lengths, refusals = {}, []
    for night in nights:
        try:
            lengths[night] = _length(night, reading)
        except InputError as error:
            refusals.append(error)
    if not lengths:
        raise refusals[0]
    needed_s = max(duration_s, SHORTEST_S)
    if not (found := [night for night, length in lengths.items() if length >= needed_s]):
        held = "its longest night has" if len(nights) > 1 else "it has"
        raise InputError(
            f"{path} is too short to lend its breathing: {held} {clock(max(lengths.values()))} "
            f"of breaths, and {clock(needed_s)} are needed"
        )
    return found


def _length(night: Path, reading: Reading) -> float:
    return _length_of(night.absolute(), _changed(night), reading)


def _read(night: Path, reading: Reading) -> LentBreathing:
    return _breathing_of(night.absolute(), _changed(night), reading)


def _changed(night: Path) -> int:
    return night.stat().st_mtime_ns if os.path.lexists(night) else 0


@lru_cache(maxsize=1024)
def _length_of(night: Path, changed: int, reading: Reading) -> float:
    return _breathing_of(night, changed, reading).duration_s


@lru_cache(maxsize=4)
def _breathing_of(night: Path, changed: int, reading: Reading) -> LentBreathing:
    runs, is_calibrated = _flow_of(night, reading)
    flow = np.concatenate([np.empty(0), *runs])
    if len(flow) < SHORTEST_S * LENT_HZ:
        return LentBreathing(np.zeros((len(flow), 2)), NOT_LENT.breaths, 0.0)
    power, hz = np.abs(np.fft.rfft(flow)) ** 2, np.fft.rfftfreq(len(flow), 1 / LENT_HZ)
    rhythm = power[(hz > _RHYTHM_HZ[0]) & (hz < _RHYTHM_HZ[1])].sum()
    pieces = [flow[a:b] for a, b in pairwise(_starts(flow))]
    volumes = [np.cumsum(piece).max() / LENT_HZ for piece in pieces]
    usual = float(np.median(volumes)) if pieces else 0.0
    if not (rhythm > _LEAST_RHYTHM * power.sum() and usual > _LEAST_LITRES * is_calibrated):
        raise InputError(f"{night} cannot lend its breathing: its flow shows no breaths")
    return _laid_out([piece / usual for piece in pieces])


def _flow_of(night: Path, reading: Reading) -> tuple[list[Floats], bool]:
    """Each run of flow between gaps, in the band of breathing at `LENT_HZ`; and if it is L/s."""
    from scipy import signal

    from rtresp.recordings import ReadOptions, open_recording
    from rtresp.recordings.plausibility import scaled

    channels, units = (
        dict(each.partition("=")[::2] for each in pairs)
        for pairs in (reading.channel, reading.unit)
    )
    options = ReadOptions(reading.rate, channels, units, reading.encoding, reading.decimal)
    try:
        recording = open_recording(night, options)
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f"{error}. If this command has no such option for --breathing, give it to "
            "`rtresp replay FILE --record LOG` and lend the log"
        ) from None
    if "flow" not in recording.channels:
        raise InputError(f"{night} cannot lend its breathing: it has no flow channel")
    profile, rate = recording.own_profile(Profile()), recording.rate
    chunks = recording.under(profile).chunks(1 << 16)
    flow = scaled(np.concatenate([np.empty(0), *(each["flow"] for each in chunks)]), profile.flow)
    present = np.flatnonzero(np.isfinite(flow))
    if (wild := _are_wild(flow[present])).any():
        recording.origin.warn(f"wild samples of flow are not lent: {wild.sum()} of {len(flow)}")
        present = present[~wild]
    gaps = np.flatnonzero(np.diff(present) > profile.conditioning.bridge_s * rate + 1) + 1
    low_pass = signal.butter(8, _BAND_HZ[1], fs=rate, output="sos")
    high_pass = signal.butter(2, _BAND_HZ[0], "highpass", fs=LENT_HZ, output="sos")
    runs = []
    for run in np.split(present, gaps):
        if len(run) >= _LEAST_RUN_S * rate:
            every = np.arange(run[0], run[-1] + 1)
            smooth = signal.sosfiltfilt(low_pass, np.interp(every, run, flow[run]))
            slow = np.interp(np.arange(run[0], run[-1], rate / LENT_HZ), every, smooth)
            runs.append(signal.sosfiltfilt(high_pass, slow - slow.mean(), padtype="even"))
    return runs, profile.conditioning.calibrated


def _are_wild(flow: Floats) -> NDArray[np.bool_]:
    """One glitch can hold more power than a night of breaths."""
    if not len(flow):
        return np.empty(0, bool)
    away = np.abs(flow - np.median(flow))
    return np.asarray(away > _WILD * np.percentile(away, 99.9))


def _starts(flow: Floats) -> list[int]:
    """Where each inspiration begins: the foot of a rise well clear of zero."""
    risen = _RISEN * np.percentile(flow, 90)
    low = np.flatnonzero(flow <= risen / 3)
    feet: Ints = low[:-1][np.maximum.reduceat(flow, low)[:-1] > risen] if len(low) else low
    starts: list[int] = []
    for foot in feet.tolist():
        if not starts or foot - starts[-1] >= _SHORTEST_BREATH_S * LENT_HZ:
            starts.append(foot)
    return starts


def _laid_out(pieces: list[Floats]) -> LentBreathing:
    """Each piece is the flow from the start of one inspiration to the start of the next."""
    usual = max(round(np.median([len(piece) for piece in pieces])), 2 * LENT_HZ)
    still = _RISEN * np.percentile(np.concatenate(pieces), 90)
    waves, end = [], 0
    breaths: list[tuple[float, float, float]] = []
    for flow in pieces:
        volume = np.cumsum(flow) / LENT_HZ
        moved = max(np.flatnonzero(np.abs(flow) > still).max(initial=0) + 1, usual)
        length = moved if len(flow) - moved >= usual else len(flow)  # a pause takes the rest
        peak = int(np.argmax(volume[:length]))
        size = length if len(flow) > _LONGEST_PAUSE_S * LENT_HZ else len(flow)
        wave = np.zeros((size, 2))
        # Real lungs end each breath a little fuller or emptier. The model's come to rest.
        wave[:length, 0] = flow[:length]
        wave[:length, 1] = volume[:length] - np.linspace(0, volume[length - 1], length)
        waves.append(wave)
        breaths.append((end + length, min(peak + 1, length), max(volume[peak], 1e-3)))
        rests = np.linspace(length, size, (size - length) // usual + 1)[1:]
        breaths += [(end + rest, usual / 2, 0.0) for rest in rests]
        end += size
    breaths.append((np.inf, usual / 2, 0.0))
    plan = np.array(breaths) / (LENT_HZ, LENT_HZ, 1)
    return LentBreathing(np.concatenate(waves), plan, max(60 * LENT_HZ / usual, 6.0))
