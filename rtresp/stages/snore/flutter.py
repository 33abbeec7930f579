"""Tells a fluttering pharynx from the machine's noises, by the spectra of one breath.

A flutter is new: it begins with the inspiration, whereas bubbles go on in expiration, and a fan's
tone only swells or moves to another pitch. It has a pitch, which hiss lacks, or else it plainly
comes from the patient. Sensors may be skewed or missing, so a pitch needs no proof of direction.
"""

import math
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Floats, Ints

Bools: TypeAlias = NDArray[np.bool_]

MASK_IMPEDANCE = 5.0
"""Roughly what a flutter of flow meets in the mask, cmH2O·s/L."""

_FRAME_S = 0.4
_LOWEST_HZ = 8.0  # breaths themselves have harmonics below it
_LOWEST_PITCH_HZ = 27.0
_HIGHEST_PITCH_HZ = 300.0
_CARRIER_HZ = 4.0  # how far a frame spreads a carrier
_HALF_BAND_HZ = 5.5
_HALF_BAND = 0.1  # of the pitch, where that is more
_FLANK_BINS = 7
_LINE_BINS = 2  # how far a frame spreads a steady tone
_MOST_IMPEDANCE = 12.0  # cmH2O·s/L that a flutter usually meets; a fan's tone meets more
_SUPPORT_CMH2O = 2.0  # a machine that adds so much in inspiration makes other noises then too

# Ratios of power.
_OVER_FLANKS = 3.0
_OVER_REST = 2.0
_OVER_SAME_PITCH = 8.0  # in expiration
_OVER_OTHER_PITCHES = 12.0
_OVER_HISS = 2.0
_OVER_NEIGHBOURS = 5.0  # of a steady tone's bin
_OVER_SILENCE = 40.0  # hiss swells less than this with the flow
_OVER_SLOW_FAN = 300.0  # and less than this with the pressure too
_GONE = 2.0  # a sound that falls by this much in inspiration has stopped, or moved
_COHERENT = 0.5
_RESISTIVE = 0.25
_OUTWARD = 0.1
_PURE = 0.75  # of what lies between the flanks


class Heard(NamedTuple):
    """Each is the RMS of a pressure at the mask, cmH2O."""

    snore: float
    doubtful: float  # a sound that may be the patient's or the machine's
    least: float  # that would stand out at most pitches


class _Sound:
    """The spectra of one phase of a breath, summed in bands, and the way that their power goes."""

    def __init__(self, spectra: Floats, bands: Floats) -> None:
        sums = spectra @ bands
        pressure, flow, inward, across = sums
        self.power: Floats = sums[:2]
        self.product: Floats = sums[2:]
        self.is_coherent: Bools = inward**2 + across**2 > _COHERENT * pressure * flow
        self.moves_air: Bools = flow * _MOST_IMPEDANCE**2 > pressure
        # Into a nearly reactive load so little power goes that its sign alone proves nothing.
        is_clear_cut = self.moves_air | (inward**2 > _RESISTIVE * pressure * flow)
        self.from_patient: Bools = self.is_coherent & (inward < 0) & is_clear_cut
        self.from_hose: Bools = self.is_coherent & (inward > 0)


class _Bins(NamedTuple):
    is_clear: Bools  # of every carrier
    line: Ints  # a column for each bin, with those that a steady tone there spreads over
    neighbours: Ints  # a row for each bin


class _Change:
    """The spectra during an inspiration and before it, and what became of their steady tones."""

    def __init__(self, during: Floats, before: Floats, bins: _Bins) -> None:
        self.during, self.before, self._bins = during, before, bins

    def outdoes_moved_tones(self, sound: _Sound, added: Floats) -> Bools:
        """Whether a band gains far more than the tones that fell silent could have brought it."""
        outdoes = added > _OVER_OTHER_PITCHES * np.where(sound.from_patient, *self._moved_power)
        # Where a fan shares the snore's pitch, the flow may still be the snore's.
        is_new: Bools = np.where(sound.moves_air & ~sound.is_coherent, outdoes, outdoes[0])
        return is_new

    @cached_property
    def _moved_power(self) -> tuple[Floats, Floats]:
        """Of the tones that fell silent: those that came from the patient, and all of them."""
        during, before, is_clear = self.during, self.before, self._bins.is_clear
        # Carriers hold their pressure, even where a snore covers it, but not their flow.
        left = np.where(is_clear, _tones(during), during[:2])
        moved = np.maximum(_tones(before) - _GONE * left, 0)
        moved[1] *= is_clear
        is_outward = before[2] * np.abs(before[2]) < -_OUTWARD * before[0] * before[1]
        return moved @ is_outward[:, None], moved.sum(axis=1, keepdims=True)

    @cached_property
    def held_power(self) -> Floats:
        """In each bin, that of the tones that have the same pitch in both phases."""
        during, before, line = self.during[:2], self.before[:2], self._bins.line
        peaks, earlier_peaks = (
            each == each.take(line, axis=1).max(axis=1) for each in (during, before)
        )
        neighbours = np.sort(before.take(self._bins.neighbours, axis=1))[..., _FLANK_BINS]
        was_tone = (earlier_peaks & (before > _OVER_NEIGHBOURS * neighbours)).any(axis=0)
        # A pitch between two bins may peak in either.
        is_held = peaks & was_tone.take(line[1:-1]).any(axis=0)
        power: Floats = during * is_held.take(line, axis=1).any(axis=1)
        return power


class Flutter:
    """Signals have a row for the pressure and one for the flow. An absent one is zero."""

    def __init__(self, rate: float, carriers_hz: tuple[float, ...], inertance: float) -> None:
        """`inertance` is that of the hose between the sensors and the mask, if there is any."""
        self.frame = round(_FRAME_S * rate)
        window = np.hanning(self.frame + 1)[:-1]
        self._window = window * math.sqrt(2 / self.frame / np.sum(window**2))
        hz = np.fft.rfftfreq(self.frame, 1 / rate)
        self._heard = slice(*np.searchsorted(hz, (_LOWEST_HZ, 1.5 * _HIGHEST_PITCH_HZ)))
        hz = hz[self._heard]
        is_clear = np.asarray((np.abs(hz[:, None] - carriers_hz) > _CARRIER_HZ).all(axis=1))

        pitches = hz[is_clear & (hz > _LOWEST_PITCH_HZ) & (hz < _HIGHEST_PITCH_HZ)]
        # A row for each bin, and a column for the band around each pitch.
        away = (hz[:, None] - pitches) / np.maximum(_HALF_BAND_HZ, _HALF_BAND * pitches)
        away[~is_clear] = np.nan
        self._bands = (np.abs(away) <= 1).astype(float)
        self._surroundings = (np.abs(away) <= 3).astype(float)
        self._widths = self._bands.sum(axis=0)
        self._flanks = np.array([_flanks(each) for each in away.T])
        # Flow that shakes in a hose shows how the pressure at its far end does.
        hose = np.maximum(2 * np.pi * pitches * inertance, MASK_IMPEDANCE)
        self._to_mask = np.stack((np.ones(len(pitches)), hose**2))
        self._has_hose = inertance > 0
        self._pitch_bins = np.searchsorted(hz, pitches)
        line = _around(len(hz), _LINE_BINS).T.copy()  # numpy is slow along a short last axis
        self._bins = _Bins(is_clear, line, _around(len(hz), _FLANK_BINS))

    def measure(self, inspiration: Floats, rest: Floats) -> Heard:
        during = self._spectra(inspiration)
        change = _Change(during, self._spectra(rest), self._bins)
        is_pushed = _mean(inspiration[0]) - _mean(rest[0]) > _SUPPORT_CMH2O
        floor = self._floor(during)
        pitched = self._pitched(change, floor, is_pushed)
        rough = self._rough(change, is_pushed)
        snore, doubtful = np.sqrt(np.maximum(pitched, rough)).tolist()
        ear = 1 if self._has_hose or not during[0].any() else 0
        noise = np.sort(floor[ear] * self._to_mask[ear])[len(self._widths) // 2]
        return Heard(snore, doubtful, math.sqrt((_OVER_FLANKS - 1) * noise))

    def _pitched(self, change: _Change, floor: Floats, is_pushed: bool) -> tuple[float, float]:
        """The mean squares of the loudest narrow band that is a snore, and of one in doubt."""
        during, before = change.during, change.before
        sound = _Sound(during, self._bands)
        has_pitch = sound.power > _OVER_FLANKS * floor
        if not has_pitch.any():
            return 0.0, 0.0

        earlier = before[:2] @ self._bands
        added = np.maximum(sound.power - np.maximum(earlier, floor), 0)
        swells = added > _OVER_SAME_PITCH * (earlier - self._floor(before))
        is_new = (sound.power > _OVER_REST * earlier) & (swells | sound.from_patient)
        is_new &= change.outdoes_moved_tones(sound, added)
        # A skewed sensor can make a snore seem to come from the hose.
        is_pure = sound.power[0] > _PURE * (during[0] @ self._surroundings)
        may_be_patients = ~sound.from_hose | (is_pure & (not is_pushed))
        is_flutter = has_pitch & is_new & may_be_patients

        # Of a tone that was there in expiration, only the direction can tell.
        was_there = 2 * change.held_power @ self._bands > sound.power
        is_snore = is_flutter & (sound.from_patient | ~was_there)
        is_doubtful = is_flutter & ~is_snore & ~sound.from_hose
        sizes = (added * self._to_mask).max(axis=0)  # by the sensor that hears it best
        return (sizes * is_snore).max(), (sizes * is_doubtful).max()

    def _rough(self, change: _Change, is_pushed: bool) -> tuple[float, float]:
        """The mean squares of the broad sound that is a snore, and of all that may be one."""
        during, before = change.during, change.before
        sound, earlier = _Sound(during, self._surroundings), _Sound(before, self._surroundings)
        is_louder = sound.power > _OVER_REST * earlier.power
        is_sudden = sound.power > _OVER_SILENCE * earlier.power
        if not (is_sudden | (is_louder & sound.from_patient)).any():
            return 0.0, 0.0

        gained = sound.power - earlier.power
        is_new = is_louder & change.outdoes_moved_tones(sound, gained)
        is_broad = 2 * change.held_power @ self._surroundings < sound.power
        is_rough = is_new & is_broad
        # Through skewed sensors hiss seems to come from the patient too, but in both phases.
        swell = _OVER_SLOW_FAN if is_pushed else _OVER_SILENCE
        was_there = (sound.product * (swell * earlier.product - sound.product)).sum(axis=0) > 0
        is_snore = is_rough & sound.from_patient & ~was_there
        is_machines = sound.from_hose | is_pushed
        is_doubtful = is_rough & (is_sudden | sound.from_patient) & ~is_machines
        added = np.maximum(during[:2] - before[:2], 0)[:, self._pitch_bins] * self._to_mask
        snore = (added * is_snore).sum(axis=1).max()
        whole = (added * (is_snore | is_doubtful)).sum(axis=1).max()
        # A small part of a doubtful sound passes by chance.
        return (snore if 2 * snore > whole else 0.0), whole

    def _spectra(self, signals: Floats) -> Floats:
        """Mean squares of pressure and of flow in each bin, and their product's two parts."""
        count = 2 * signals.shape[1] // self.frame
        starts = np.arange(count) * (signals.shape[1] - self.frame) // (count - 1)
        frames = signals.take(starts[:, None] + np.arange(self.frame), axis=1)
        frames *= self._window
        both = np.fft.rfft(frames)[..., self._heard].transpose(0, 2, 1)
        product, powers = np.vecdot(both[1], both[0]), np.vecdot(both, both).real
        spectra: Floats = np.concatenate((powers, (product.real, product.imag))) / count
        return spectra

    def _floor(self, spectra: Floats) -> Floats:
        """What each band would hold if it were level with the higher of its flanks."""
        medians = np.sort(spectra[:2].take(self._flanks, axis=1))[..., _FLANK_BINS // 2]
        floor: Floats = np.maximum(medians[..., 0], medians[..., 1]) * self._widths
        return floor


def _mean(values: Floats) -> float:
    """As `np.mean`, which takes three times as long over so few values."""
    return float(values.sum()) / len(values)


def _tones(spectra: Floats) -> Floats:
    """What stands above the hiss in the pressure and in the flow."""
    hiss = np.sort(spectra[:2])[:, spectra.shape[1] // 3, None]
    return np.maximum(spectra[:2] - _OVER_HISS * hiss, 0)


def _around(bins: int, reach: int) -> Ints:
    """For each bin, those within `reach` of it, mirrored at the ends of the spectrum."""
    padded = np.pad(np.arange(bins), reach, "reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)


def _flanks(away: Floats) -> list[Ints]:
    """The bins below a band and those above it. At an end of the spectrum, one side serves twice.

    `away` is each bin's distance from the pitch, in half bands.
    """
    below, above = np.flatnonzero(away < -1.5)[::-1], np.flatnonzero(away > 1.5)
    sides = [side for side in (below, above) if len(side) > 1] or [np.flatnonzero(away <= 0)]
    return [np.resize(sides[end], _FLANK_BINS) for end in (0, -1)]
