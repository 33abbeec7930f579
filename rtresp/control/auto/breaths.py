"""Rises for snoring and, where there is no oscillation to ask, for flow limitation."""

import math
from collections import deque

from rtresp.control.auto.titration import Rise, tapered
from rtresp.messages import Breath, Event
from rtresp.profile import Auto

_KEPT = 0.9  # flow warns too late to rescue a breath, so prevention is all that it can buy
_SHAPE_CEILING = 15.0  # cmH2O; a shape that is still odd there is the sleeper's own
_SUSPECT = 0.4  # `fl_index`
# Odd shapes are common in real, well-treated sleep. They count in full only in a sleeper who has
# lately snored, or had several obstructive events.
_LATELY_S, _SEVERAL = 1800.0, 3
_DOUBTED_SHARE, _DOUBTED_KEPT = 0.18, 0.35


class BreathSigns:
    def __init__(self, settings: Auto) -> None:
        self._step = settings.breath_step
        self._is_snoring = False
        self._snored_at = -math.inf
        self._obstructions = deque([-math.inf] * _SEVERAL, maxlen=_SEVERAL)

    def on_event(self, event: Event, is_obstruction: bool) -> None:
        if event.kind == "snore":
            self._is_snoring, self._snored_at = event.state == "open", event.detected_at
        if is_obstruction:
            self._obstructions.append(event.t)

    def on_breath(self, breath: Breath, target: float, trusts_shape: bool) -> Rise | None:
        step = tapered(self._step, target)
        if self._is_snoring and breath.snore:
            return Rise(step, "snore", "snore", _KEPT)
        if not (trusts_shape and breath.fl_index > _SUSPECT):
            return None
        step *= (breath.fl_index - _SUSPECT) / (1 - _SUSPECT)
        if breath.t - max(self._snored_at, self._obstructions[0]) < _LATELY_S:
            return Rise(step, "flow limitation", "shape", _KEPT, _SHAPE_CEILING)
        return Rise(
            step * _DOUBTED_SHARE, "flow limitation", "shape", _DOUBTED_KEPT, _SHAPE_CEILING
        )
