"""Doubts about units and sign, judged on the first minutes of a recording."""

from collections.abc import Iterator, Mapping

import numpy as np

from rtresp.arrays import Floats

_JUDGED_S = 600.0
_MEAN_OVER_S = 0.2  # whole cycles of the usual carriers
_STEPS_A_WINDOW = 150  # 30 s
_MIN_WINDOWS = 3
_FLOW_SWING = (0.02, 6.0)  # L/s
_PRESSURE = (1.6, 45.0)  # cmH2O; therapy pressure in kPa falls under the first
_INVERTED_SHARE = 0.54


def is_plausible_flow(flow: Floats) -> bool:
    """Whether these values could be L/s."""
    flow = flow[np.isfinite(flow)]
    return not len(flow) or float(np.percentile(np.abs(flow), 95)) < _FLOW_SWING[1]


class Plausibility:
    def __init__(self, rate: float, profile: str) -> None:
        self._calibrated = profile == "default"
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
                    f"a pressure of {level:.3g} cmH2O is implausible; "
                    "unless the profile scales it, give its unit with --unit pressure=UNIT"
                )
        if self._calibrated and len(flow) >= _STEPS_A_WINDOW:
            swing = float(np.ptp(np.percentile(flow, [2, 98])))
            if swing > _FLOW_SWING[1] or 0 < swing < _FLOW_SWING[0]:
                yield (
                    f"flow that swings by {swing:.3g} L/s is implausible; "
                    "unless the profile scales it, give its unit with --unit flow=UNIT"
                )
        if _looks_inverted(flow):
            yield (
                "flow looks inverted, as its positive phase is the longer one; "
                "if inspiration is negative in this file, it needs --set flow.sign=-1"
            )

    def _means(self, name: str) -> Floats:
        values = np.concatenate(self._kept[name])
        values = values[np.abs(values) < 1e12]
        means: Floats = _rows(values, self._step).mean(axis=1)
        return means


def _looks_inverted(flow: Floats) -> bool:
    """Inspiration is the shorter phase, so flow is above its mean for under half of the time."""
    windows = _rows(flow, _STEPS_A_WINDOW)
    windows = windows[np.ptp(windows, axis=1) > 0]
    if len(windows) < _MIN_WINDOWS:
        return False
    shares = (windows > windows.mean(axis=1, keepdims=True)).mean(axis=1)
    return bool(np.percentile(shares, 25) > _INVERTED_SHARE)


def _rows(values: Floats, length: int) -> Floats:
    return values[: len(values) // length * length].reshape(-1, length)
