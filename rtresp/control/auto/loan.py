"""Every rise for the impedance is an experiment, which must show that it helped."""

import math
from typing import Literal

from rtresp.control.auto.history import NARROW_RATIO, History
from rtresp.messages import Breath, Message, Status

_LOAN_CMH2O = 2.0  # on the impedance's word alone
_LIMITED_CMH2O = 5.0  # while the flow shows limitation too
_LIMITED_S = 15.0
_ANSWERED = 0.6  # of the worst inspiration's excess over an open one
_FELT_CMH2O = 0.4  # less cannot have been what opened the airway
_PATIENCE_S = 25.0  # from the last rise
_REST_S, _WORSE = 300.0, 1.3  # after a failure, only so much worse a ratio is tried again


class Loan:
    def __init__(self, past: History) -> None:
        self._past = past
        self.cmh2o = 0.0
        """Lent so far, and not yet proven."""
        self._worst = self._failed_ratio = 0.0
        self._lent_at = self._failed_at = -math.inf
        self._is_limited = False

    def lend(self, wanted: float) -> float:
        """As much of `wanted` as the evidence allows."""
        past = self._past
        is_resting = past.now - self._failed_at < _REST_S
        if is_resting and (past.ratio or 0) < _WORSE * self._failed_ratio:
            return 0.0
        if not self.cmh2o:
            self._worst = self._inspiration() if past.saw("narrow", _LIMITED_S) else 0.0
        most = _LIMITED_CMH2O if past.saw("limited", _LIMITED_S) else _LOAN_CMH2O
        if (lent := min(wanted, most - self.cmh2o)) <= 0:
            return 0.0
        self.cmh2o, self._lent_at = self.cmh2o + lent, past.now
        return lent

    def verdict(self, message: Message) -> Literal["helped", "needless", "failed"] | None:
        """A verdict ends the experiment."""
        past = self._past
        if past.is_doubtful:
            return "needless"
        if isinstance(message, Breath) and (ratio := message.airway_ratio):
            worst, self._worst = self._worst, max(self._worst, ratio)
            if worst > NARROW_RATIO and ratio - 1 < _ANSWERED * (worst - 1):
                return "helped"
            if worst <= NARROW_RATIO and ratio <= NARROW_RATIO and "narrowing" not in past.open:
                return "needless"  # a swallow, a held breath or a pause: no inspiration suffered
        if isinstance(message, Status) and past.now - self._lent_at > _PATIENCE_S:
            if self._inspiration() <= NARROW_RATIO < self._worst:
                return "helped"
            self._failed_at, self._failed_ratio = past.now, max(self._worst, past.ratio or 0)
            return "failed"
        return None

    def _inspiration(self) -> float:
        return (self._past.breath and self._past.breath.airway_ratio) or 0.0
