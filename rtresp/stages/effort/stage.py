"""Pairs each inspiration with its swing of Pes, and judges its pressure-flow curve."""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from rtresp.arrays import Floats
from rtresp.block import AIRFLOW_HZ, POINTS_PER_TICK, TICK_HZ, UNUSABLE, Block
from rtresp.classify.pressure_flow import Curve, fit, rising_curve
from rtresp.dsp.design import linear_phase_low_pass
from rtresp.dsp.inspiration import COLUMNS, FIT_COEFFICIENTS, columns
from rtresp.setup import Setup
from rtresp.stages.airflow import airflow_delay_s
from rtresp.stages.conditioning import alignment_delay_s
from rtresp.stages.effort.lungs import LAGS, MAX_LAG, MAX_LEAD, Lungs
from rtresp.stages.effort.trace import Trace

# In points of the airflow's grid:
_BEFORE, _AFTER = 30, 3  # the context of an inspiration
_ONSET = 10  # before the flow, in which effort may begin
_TAPS = linear_phase_low_pass(21, 2.2, AIRFLOW_HZ)  # as for the airflow
_MARGIN = len(_TAPS) // 2

_RECENT_BREATHS = 13  # about 50 s
_LEAST_SWING = 1.0  # cmH2O
_ARTEFACT_CMH2O, _ARTEFACT_SHARE = 4.0, 0.3  # above the usual top; the share is of the usual swing


@dataclass(frozen=True)
class Pair:
    """What Pes says of one inspiration. Pressures are from the baseline."""

    highest: float
    lowest: float
    delay_s: float
    curve: Curve | None


class Effort:
    def __init__(self, setup: Setup) -> None:
        self._is_on = "pes" in setup.channels and setup.has_flow
        self._rate = setup.rate
        self._model = setup.profile.effort.model
        self._flow_delay_s = airflow_delay_s(setup)
        self._pes_delay_s = alignment_delay_s(setup)
        self._pes, self._flow, self._mask = Trace(), Trace(), Trace()
        self._lungs = Lungs()
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_RECENT_BREATHS)

    def process(self, block: Block) -> None:
        if not self._is_on or not block.ticks:
            return
        self._remember(block)
        for breath, (row, t, ti, clipped) in zip(
            block.breaths, columns(block.breaths, "row", "t", "ti", "clipped"), strict=True
        ):
            pair = self._pair(t, ti, now=(block.first_tick + row + 1) / TICK_HZ)
            if pair:
                for name, value in self._judge(pair, bool(clipped)).items():
                    breath[COLUMNS[name]] = value

    def _remember(self, block: Block) -> None:
        points = block.first_tick * POINTS_PER_TICK + np.arange(block.airflow.size)
        times = points / AIRFLOW_HZ - self._flow_delay_s
        unusable = (block.faults & UNUSABLE).astype(bool)
        self._flow.extend(times, np.where(unusable[:, None], np.nan, block.airflow).ravel())
        self._mask.extend(times[POINTS_PER_TICK - 1 :: POINTS_PER_TICK], block.mask_pressure)

        # The mean time and value of whatever samples each half of a tick holds.
        present = np.flatnonzero(~np.isnan(block.channels["pes"]))
        ticks = np.searchsorted(block.tick_ends, present, side="right")
        seconds = (block.first_sample + present) / self._rate
        bins = 2 * ticks + (seconds * TICK_HZ - (block.first_tick + ticks) > 0.499)
        counts = np.bincount(bins)
        times, pes = (
            np.bincount(bins, values)[counts > 0] / counts[counts > 0]
            for values in (seconds, block.channels["pes"][present])
        )
        self._pes.extend(times - self._pes_delay_s, pes)

    def _pair(self, t: float, ti: float, now: float) -> Pair | None:
        """None if Pes is missing or spoilt, or shows no effort that fits the inspiration."""
        inspiration = slice(_BEFORE, _BEFORE + round(ti * AIRFLOW_HZ) + 1)
        size = inspiration.stop + _AFTER
        lead = MAX_LEAD + _MARGIN
        times = t + (np.arange(-lead, size + MAX_LAG + _MARGIN) - _BEFORE) / AIRFLOW_HZ
        # A hair short of the tick's end, which belongs to the next tick.
        raw = self._pes.read(times, now - self._pes_delay_s - 1e-3 / self._rate)
        flow_times, flow_now = times[lead : lead + size], now - self._flow_delay_s - 1e-3
        flow = self._flow.read(flow_times, flow_now)
        if raw is None or flow is None:
            return None
        mask = self._mask.read(flow_times, flow_now)
        lagged = np.lib.stride_tricks.sliding_window_view(np.convolve(raw, _TAPS, "valid"), size)
        drives = (0.0 if mask is None else mask) - lagged

        baseline = self._baseline(lagged[self._lungs.best if self._recent else MAX_LEAD])
        if baseline is None:
            return None
        resistive, ripple = self._lungs.split(drives, flow, inspiration)
        if not self._lungs.explains_pes:
            return None
        best = self._lungs.best
        cycle = (lagged[best] + ripple)[inspiration.start - _ONSET :]
        nadir = int(np.argmin(cycle))
        highest, lowest = cycle[: nadir + 1].max(), cycle[nadir]
        if not _ONSET < nadir < len(cycle) - 1 or highest - lowest < _LEAST_SWING:
            return None

        curve = rising_curve(resistive[inspiration] - resistive[_BEFORE], flow[inspiration])
        return Pair(highest - baseline, lowest - baseline, LAGS[best] / AIRFLOW_HZ, curve)

    def _baseline(self, pes: Floats) -> float | None:
        """The usual Pes at the end of expiration; None during a swallow or a cough."""
        top = pes.max()
        self._recent.append((pes[_BEFORE - _ONSET : _BEFORE].max(), top, top - pes.min()))
        level, usual_top, swing = (median(values) for values in zip(*self._recent, strict=True))
        is_spoilt = top - usual_top > max(_ARTEFACT_CMH2O, _ARTEFACT_SHARE * swing)
        return None if is_spoilt or top - pes.min() < _LEAST_SWING else level

    def _judge(self, pair: Pair, clipped: bool) -> dict[str, float]:
        """The inspiration's columns. Clipped flow has a plateau whatever the airway does."""
        found = {
            "pes_swing": pair.highest - pair.lowest,
            "pes_max": pair.highest,
            "pes_min": pair.lowest,
            "pes_delay": pair.delay_s,
        }
        if pair.curve is None or clipped:
            return found
        fitted = fit(pair.curve, self._model)
        return found | {
            "ifl_pes": pair.curve.is_limited,
            "clark": pair.curve.clark,
            "resistance": pair.curve.resistance,
            "fit_error": fitted.error,
            "fit_ifl": fitted.curve.is_limited,
            **dict(zip(FIT_COEFFICIENTS, fitted.coefficients, strict=False)),
        }
