"""Every rise for the impedance is an experiment, which must show that it helped."""

import math
from typing import Literal

from rtresp.control.auto.history import NARROW, History
from rtresp.messages import Breath, Message

_LOAN_CMH2O = 2.0  # on the impedance's word alone, and as much again for each partial answer
_LIMITED_CMH2O = 2.5  # more, while the flow shows limitation too
_LATELY_S = 15.0
_ANSWERED = 0.6  # of the worst inspiration's excess, in two breaths running
_OPEN = 0.17  # excess of a free inspiration
_PATIENCE_S = 18.0  # from the last rise
_REST_S, _WORSE = 300.0, 1.3  # after a failure, only so much worse a ratio is tried again


class Loan:
    def __init__(self, past: History) -> None:
        self._past = past
        self.cmh2o = 0.0
        """Lent so far, and not yet proven."""
        self._credit = self._worst = self._to_beat = self._last = self._failed_ratio = 0.0
        self._lent_at = self._failed_at = -math.inf

    def lend(self, wanted: float) -> float:
        """As much of `wanted` as the evidence allows."""
        past = self._past
        if past.now - self._failed_at < _REST_S and (past.ratio or 0) < _WORSE * self._failed_ratio:
            return 0.0
        if not self.cmh2o:
            self._credit, self._last = _LOAN_CMH2O, math.inf
            self._worst = self._to_beat = past.excess
        most = self._credit + _LIMITED_CMH2O * past.saw("limited", _LATELY_S)
        if (lent := min(wanted, most - self.cmh2o)) <= 0:
            return 0.0
        self.cmh2o, self._lent_at = self.cmh2o + lent, past.now
        return lent

    def verdict(self, message: Message) -> Literal["helped", "needless", "failed"] | None:
        """A verdict ends the experiment."""
        past = self._past
        if past.is_doubtful:
            return "needless"
        if isinstance(message, Breath):
            both, self._last = max(self._last, past.excess), past.excess
            self._worst = max(self._worst, past.excess)
            self._to_beat = max(self._to_beat, past.excess)
            if both < _OPEN and "narrowing" not in past.open:
                return self._opened()
            if both < _ANSWERED * self._to_beat:
                self._credit, self._to_beat = self.cmh2o + _LOAN_CMH2O, both
        if past.now - self._lent_at <= _PATIENCE_S:
            return None
        if past.excess < max(_ANSWERED * self._worst, NARROW) and self.cmh2o < _LOAN_CMH2O:
            return self._opened()
        if past.excess < max(_ANSWERED * self._worst, _OPEN) and self._last < math.inf:
            return self._opened()
        self._failed_at, self._failed_ratio = past.now, past.ratio or 0
        return "failed"

    def _opened(self) -> Literal["helped", "needless"]:
        """If no inspiration was narrowed, it was a swallow, a held breath or a pause."""
        return "helped" if self._worst > _OPEN else "needless"
