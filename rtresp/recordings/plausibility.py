"""Doubts about units and sign, judged on the first minutes of a recording."""

from collections.abc import Iterator, Mapping

import numpy as np

from rtresp.arrays import Floats
from rtresp.profile import Channel, Profile

_JUDGED_S = 600.0
_MEAN_OVER_S = 0.2  # whole cycles of the usual carriers
_STEPS_A_WINDOW = 150  # 30 s
_MIN_WINDOWS = 3
_FLOW_SWING = (0.02, 6.0)  # L/s
_PRESSURE = (1.6, 45.0)  # cmH2O; therapy pressure in kPa falls under the first
_INVERTED_SHARE = 0.54
_INVERTED_SKEW = 0.5


def is_plausible_flow(flow: Floats) -> bool:
    """Whether these values could be L/s."""
    flow = flow[np.isfinite(flow)]
    return not len(flow) or float(np.percentile(np.abs(flow), 95)) < _FLOW_SWING[1]


def scaled(raw: Floats, channel: Channel) -> Floats:
    values = raw - channel.offset
    if channel.square_root:
        values = np.sign(values) * np.sqrt(np.abs(values))
    return channel.sign * channel.scale * values


class Plausibility:
    """Judges the values as the engine will see them, after the profile's scale and sign."""

    def __init__(self, rate: float, profile: Profile) -> None:
        self._profile = profile
        self._step = max(round(_MEAN_OVER_S * rate), 1)
        self._wanted = round(_JUDGED_S * rate)
        self._kept: dict[str, list[Floats]] = {"flow": [np.empty(0)], "pressure": [np.empty(0)]}

    @property
    def has_enough(self) -> bool:
        return self._wanted <= 0

    def add(self, piece: Mapping[str, Floats]) -> None:
        for name in self._kept.keys() & piece.keys():
            self._kept[name].append(piece[name][: self._wanted].copy())
        self._wanted -= len(next(iter(piece.values())))

    def doubts(self) -> Iterator[str]:
        flow, pressure = self._means("flow"), self._means("pressure")
        if len(pressure):
            level = float(np.percentile(pressure, 90))
            if abs(level) > _PRESSURE[1] or 0.35 < np.median(pressure) <= level < _PRESSURE[0]:
                yield (
                    f"a pressure of {level:.3g} cmH2O is implausible; {self._remedy('pressure')}"
                )
        if self._profile.conditioning.calibrated and len(flow) >= _STEPS_A_WINDOW:
            swing = float(np.ptp(np.percentile(flow, [2, 98])))
            if swing > _FLOW_SWING[1] or 0 < swing < _FLOW_SWING[0]:
                yield (
                    f"flow that swings by {swing:.3g} L/s is implausible; {self._remedy('flow')}"
                )
        if _looks_inverted(flow):
            sign = -self._profile.flow.sign
            yield (
                f"flow looks inverted; if inspiration is {'negative' if sign < 0 else 'positive'} "
                f"in this file, it needs --set flow.sign={sign}"
            )

    def _remedy(self, name: str) -> str:
        if self._profile.channel(name).scale != 1:
            return f"check the profile's {name}.scale and {name}.offset"
        return f"give its unit with --unit {name}=UNIT"

    def _means(self, name: str) -> Floats:
        values = np.concatenate(self._kept[name])
        values = scaled(values[np.abs(values) < 1e12], self._profile.channel(name))
        means: Floats = _rows(values, self._step).mean(axis=1)
        return means


def _looks_inverted(flow: Floats) -> bool:
    """Inspiration is the shorter phase, and its end is the steepest part of a breath."""
    windows = _rows(flow, _STEPS_A_WINDOW)
    windows = windows[np.ptp(windows, axis=1) > 0]
    if len(windows) < _MIN_WINDOWS:
        return False
    shares = (windows > windows.mean(axis=1, keepdims=True)).mean(axis=1)
    slopes = np.diff(windows, axis=1)
    slopes /= np.abs(slopes).max(axis=1, keepdims=True)
    skews = (slopes**3).mean(axis=1) / (slopes**2).mean(axis=1) ** 1.5
    share, skew = np.percentile([shares, skews], 25, axis=1)
    return bool(share > _INVERTED_SHARE or skew > _INVERTED_SKEW)


def _rows(values: Floats, length: int) -> Floats:
    return values[: len(values) // length * length].reshape(-1, length)
