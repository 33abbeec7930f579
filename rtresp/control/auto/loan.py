"""Every rise for the impedance is an experiment, which must show that it helped."""

import math
from typing import Literal

from rtresp.control.auto.history import MILD, NARROW, History
from rtresp.messages import Breath, Message

_LOAN_CMH2O = 2.0  # on the impedance's word alone, and as much again for each partial answer
_LIMITED_CMH2O = 2.5  # more, while the flow shows limitation too
_LATELY_S = 15.0
_ANSWERED = 0.55  # of the worst excess, in two breaths running
_PATIENCE_S = 18.0  # from the last rise
# What failed is not tried again for so long, unless it has grown worse or has been away.
_REST_S, _WORSE, _AWAY_S = 300.0, 1.4, 30.0


class Loan:
    def __init__(self, past: History) -> None:
        self._past = past
        self.cmh2o = 0.0
        """Lent so far, and not yet proven."""
        self._credit = self._worst = self._to_beat = self._last = self._failed_excess = 0.0
        self._lent_at = self._failed_at = -math.inf

    def lend(self, wanted: float, unproven: float) -> float:
        """As much of `wanted` as the evidence allows, on top of the `unproven` pressure."""
        past = self._past
        is_same = max(past.excess, past.second_excess) < _WORSE * self._failed_excess + NARROW
        if is_same and past.now - self._failed_at < _REST_S:
            return 0.0
        if not self.cmh2o:
            self._credit, self._to_beat = _LOAN_CMH2O, 0.0
            self._worst = self._last = past.excess
        most = self._credit + _LIMITED_CMH2O * past.saw("limited", _LATELY_S)
        if (lent := min(wanted, most - unproven)) <= 0:
            return 0.0
        self.cmh2o, self._lent_at = self.cmh2o + lent, past.now
        return lent

    def verdict(
        self, message: Message, may_go_on: bool
    ) -> Literal["kept", "needless", "failed"] | None:
        """A verdict ends the experiment. Without `may_go_on`, limited flow alone keeps nothing."""
        past = self._past
        if self._failed_at > -math.inf and not past.saw("raised", _AWAY_S):
            self._failed_at = -math.inf
        if not self.cmh2o:
            return None
        if past.is_doubtful:
            return "needless"
        if isinstance(message, Breath) and self._has_opened():
            return self._opened()
        if past.now - self._lent_at <= _PATIENCE_S:
            return None
        if may_go_on and past.saw("limited", _LATELY_S + _PATIENCE_S, 3):
            return "kept"
        is_mild = max(past.excess, past.second_excess) < NARROW and self.cmh2o < _LOAN_CMH2O / 2
        if is_mild or self._credit > _LOAN_CMH2O:
            return self._opened()
        self._failed_at, self._failed_excess = past.now, max(self._worst, past.second_excess)
        return "failed"

    def _has_opened(self) -> bool:
        """Take the latest breath. It takes two in a row to show anything, for noise's sake."""
        past = self._past
        (better, worse), self._last = sorted((self._last, past.excess)), past.excess
        self._worst, self._to_beat = max(self._worst, past.excess), max(self._to_beat, better)
        if self._to_beat > NARROW and worse + past.noise < _ANSWERED * self._to_beat:
            self._credit, self._to_beat = self.cmh2o + _LOAN_CMH2O, worse
        return worse < MILD and "narrowing" not in past.open

    def _opened(self) -> Literal["kept", "needless"]:
        """If no inspiration was narrowed, it was a swallow, a held breath or a pause."""
        return "kept" if self._worst > MILD else "needless"
