"""Every rise for the impedance is an experiment, which must show that it helped."""

import math
from typing import Literal, TypeAlias

from rtresp.control.auto.history import MILD, NARROW, History
from rtresp.messages import Breath, Message

Verdict: TypeAlias = Literal["kept", "passed", "limited", "needless", "failed"]
"""It helped; the narrowing may have gone by itself; only the flow vouches for it; or nothing."""

_LOAN_CMH2O = 2.0  # on the impedance's word alone, and as much again for each partial answer
_LIMITED_CMH2O = 2.5  # more, while the flow shows limitation too
_LATELY_S, _LEAST_CMH2O = 15.0, 0.001  # a crumb left by rounding must not renew a loan
_SURE = 1.5 * NARROW  # two such breaths under suction are a pharynx, whatever their flow
_PATIENCE_S, _ANSWERED = 18.0, 0.55  # from the last rise, for the excess to fall to this share
_MILD_PATIENCE_S, _MILD_ANSWER = 45.0, 0.015  # the same two for a mild excess that lasts
_OWN_S, _OWN_MARGIN = 1800.0, 0.03  # for so long, one that failed must grow by so much
_REST_S, _WORSE = 300.0, 1.4  # what failed is left so long, unless it grows worse or goes away


class Loan:
    def __init__(self, past: History) -> None:
        self._past = past
        self.cmh2o = self._proven = 0.0  # lent, and the part that a partial answer has borne out
        self._worst = self._sure = self._to_beat = self._last = self._failed_excess = 0.0
        self._mild_from = self._own_excess = self._own_until = 0.0
        self._began_at = self._lent_at = self._failed_at = -math.inf

    def lend(self, wanted: float, unproven: float, is_mild: bool) -> float:
        """As much of `wanted` as the evidence allows. The pressure holds `unproven` already."""
        past = self._past
        is_same = max(past.excess, past.second_excess) < _WORSE * self._failed_excess + NARROW
        is_own = is_mild and past.lasting_excess < self._own_excess and past.now < self._own_until
        is_idle = past.is_central and not (is_mild or past.saw("narrow", _LATELY_S))
        rested_s = past.now - self._failed_at
        is_resting = is_same and rested_s < _REST_S and not past.saw("apnea", rested_s)
        if is_own or is_idle or is_resting:
            return 0.0
        if not self.cmh2o:
            self._proven, self._sure, self._began_at = 0.0, 0.0, past.now
            self._worst, self._to_beat, self._mild_from = past.excess, 0.0, 0.0
        if is_mild and not (self._mild_from or self._proven or past.saw("narrow", _LATELY_S)):
            self._mild_from = past.lasting_excess
        more = _LIMITED_CMH2O - self.cmh2o if past.saw("limited", _LATELY_S) else -unproven
        if (lent := min(wanted, self._proven + _LOAN_CMH2O + more)) < _LEAST_CMH2O:
            return 0.0
        self.cmh2o, self._lent_at = self.cmh2o + lent, past.now
        return lent

    def verdict(self, message: Message) -> Verdict | None:
        """Give it every message. A verdict ends the experiment."""
        past = self._past
        has_opened = isinstance(message, Breath) and self._take_breath()
        if not self.cmh2o:
            return None
        recent_s = past.now - self._began_at + _LATELY_S
        is_stopped = past.saw("apnea", recent_s - _LATELY_S) and self._worst > NARROW
        if past.is_doubtful:  # an apnea may end by waking him, and its gasp unsettles the leak
            return "limited" if is_stopped else "needless"
        if self._mild_from and not past.saw("limited", _LATELY_S):
            if past.now - self._lent_at <= _MILD_PATIENCE_S:  # it shows only over many breaths
                return None
            return "kept" if past.lasting_excess < self._mild_from - _MILD_ANSWER else "failed"
        self._mild_from = 0.0
        if not has_opened and past.now - self._lent_at <= _PATIENCE_S:
            return None
        is_eased = self.cmh2o < _LOAN_CMH2O / 2 or past.excess < _ANSWERED * self._worst
        if has_opened or self._proven or (is_eased and past.excess < NARROW):
            is_relapse = past.is_obstructing and not past.saw("apnea", recent_s)
            if self._worst < MILD + 2 * past.noise and not is_relapse:
                return "needless"  # it was a swallow, a held breath or a pause
            is_shown = past.saw("limited", recent_s, 2) or self._sure > _SURE + past.noise
            return "limited" if is_stopped else "kept" if is_shown else "passed"
        # It takes several limited breaths under suction, or one that an apnea has followed.
        enough = 1 if "apnea" in past.open or is_stopped else 3 if self._sure > NARROW else 0
        return "limited" if enough and past.saw("limited", recent_s, enough) else "failed"

    def rest(self) -> None:
        """What did not help is not tried again at once."""
        past = self._past
        if self._mild_from:  # so small an excess, if it stays, is the sleeper's own
            self._own_excess, self._own_until = past.lasting_excess + _OWN_MARGIN, past.now + _OWN_S
        else:
            self._failed_at, self._failed_excess = past.now, max(self._worst, past.second_excess)

    def _take_breath(self) -> bool:
        """Return whether the airway is open. It takes two breaths to show anything but noise."""
        past = self._past
        (better, worse), self._last = sorted((self._last, past.excess)), past.excess
        self._worst, self._to_beat = max(self._worst, past.excess), max(self._to_beat, better)
        self._sure = max(self._sure, min(better, past.suction))
        if self._to_beat > NARROW and worse + past.noise < _ANSWERED * self._to_beat:
            self._proven, self._to_beat = self.cmh2o, worse
        if is_open := worse < MILD and "narrowing" not in past.open:
            self._failed_at = -math.inf
        return is_open
