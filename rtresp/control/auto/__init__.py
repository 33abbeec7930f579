"""The built-in auto-PAP policy: history, then rules, loan and titration. See docs/control.md."""

from functools import cached_property

from rtresp.control.auto.history import History
from rtresp.control.auto.loan import Loan, Verdict
from rtresp.control.auto.rules import RULES, Rule
from rtresp.control.auto.titration import Titration
from rtresp.control.policy import Policy, Proposal
from rtresp.messages import Event, Message, Status

_SIGN_CEILING = 15.0  # cmH2O; a snore or a shape that is still there is the sleeper's own
_UNSHOWN = 2.0  # cmH2O that may be kept above the last pressure at which obstruction was shown
_LED_IN_S, _GUESS_S, _SHOWN_S, _NIGHT_S, _SELDOM = 60.0, 180.0, 1800.0, 8 * 3600.0, 0.25
_TAPER_FROM, _TAPER_OVER, _LEAST_SHARE = 4.0, 28.0, 0.2  # a sign's step shrinks with the pressure


class AutoPap(Policy):
    """Answers a narrowing within the breath, keeps what helped, and eases back down."""

    _rules = RULES

    def update(self, message: Message) -> Proposal | None:
        past, loan, titration = self._parts
        past.add(message)
        if self.target < titration.resume_from(self.target):  # overruled, so nothing is on loan
            loan.cmh2o = 0.0
        if verdict := loan.verdict(message):
            self._settle(verdict)
        for rule in self._rules:
            step = isinstance(message, rule.message) and rule.cmh2o(message, past, self.limits)
            if step > 0 and not (past.is_doubtful or past.saw("lag", 1)):
                self._follow(rule, step)
        if isinstance(message, Event) and (message.kind, message.cause) == ("apnea", "central"):
            titration.take_back(message.t, "no obstruction after all")
        if isinstance(message, Status):
            if past.is_central and past.shut_share < _SELDOM:
                titration.take_back(past.now - _GUESS_S, "the events look central")
            if loss := past.open.get("signal_loss"):
                titration.take_back(loss.t, "a sensor has failed")
            may_hurry = past.is_measured or not past.saw("snore", _NIGHT_S)  # else nothing warns
            titration.tick(message.t, not (past.is_doubtful or loan.cmh2o), may_hurry)
        return titration.proposal()

    def _settle(self, verdict: Verdict) -> None:
        """The verdict sets how high the loan may leave the pressure."""
        (past, loan, titration), settings = self._parts, self.limits.auto
        tops = {"passed": titration.shown + _UNSHOWN, "limited": settings.guess_ceiling_cmh2o}
        top = titration.target if verdict == "kept" else tops.get(verdict, 0.0)
        back = min(max(titration.target - top, 0), loan.cmh2o)
        if back and verdict in ("limited", "failed"):
            loan.rest()
        is_idle = verdict == "needless" and not past.saw("apnea", _LED_IN_S)
        reason = "no obstruction after all" if is_idle else "raising did not help"
        titration.move(-back, (loan.cmh2o - back) * settings.kept_share, reason)
        was_apnea = verdict == "needless" and past.is_obstructing and not past.is_doubtful
        is_shown = was_apnea or verdict in ("kept", "limited")
        loan.cmh2o, titration.shown = 0.0, titration.target if is_shown else titration.shown

    def _follow(self, rule: Rule, step: float) -> None:
        (past, loan, titration), limits = self._parts, self.limits
        room = limits.max_cmh2o - titration.target
        if rule.terms in ("loan", "mild loan"):
            is_shown = past.saw("narrow", _LED_IN_S) and past.saw("limited", _SHOWN_S)
            if rule.terms == "loan" and not is_shown:  # a closure or a reading proves too little
                room = min(room, limits.auto.guess_ceiling_cmh2o - titration.target)
            step = step if loan.cmh2o else max(step, limits.auto.narrowing_step)
            lent = loan.lend(min(step, room), titration.boost, rule.terms == "mild loan")
            titration.move(lent, 0, rule.reason)
            return
        ceiling = _SIGN_CEILING if rule.terms == "sign" else limits.auto.guess_ceiling_cmh2o
        if rule.terms == "sign":
            step *= min(max(1 - (titration.target - _TAPER_FROM) / _TAPER_OVER, _LEAST_SHARE), 1)
        if rule.terms != "event":
            step *= 0 if past.is_central else past.sleepiness
        if (step := min(step, room, ceiling - titration.target)) > 0:
            titration.move(step, step * past.sleepiness, rule.reason, is_guess=True)

    @cached_property
    def _parts(self) -> tuple[History, Loan, Titration]:
        """Made on first use, since the harness gives a policy its limits after making it."""
        past = History()
        return past, Loan(past), Titration(self.limits)
