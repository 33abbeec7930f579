"""The table of rules: what raises the pressure, by how much, and on what terms."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from rtresp.control.auto.history import GASP, LONG_EVENT_S, MILD, NARROW, History, looks_central
from rtresp.messages import Breath, ChangePoint, Event, Status
from rtresp.profile import Control

_BREATH_S, _MOST_CREEPS = 4.0, 6.0
_TWO_BREATHS_S, _SUSPECT_INDEX = 10.0, 0.4
_SLACKENING_RATIO, _SLACKENING_CMH2O, _SLACKENING_EVERY_S = 1.1, 0.2, 180.0
_HYPOPNEA_SHARE, _RECURRING_SHARE = 0.6, 1.5  # of `apnea_step`
_RECURRING_S, _RUN_S, _LATELY_S = 600.0, 420.0, 1800.0
_DOUBTED_SHARE, _GAINSAID_SHARE = 0.055, 0.02  # odd shapes are common in real, well-treated sleep


class Rule(NamedTuple):
    reason: str
    message: type
    cmh2o: Callable[[Any, History, Control], float]
    terms: Literal["loan", "mild loan", "event", "guess", "sign"]
    """A loan must prove itself. The others have ceilings, and guesses can be taken back."""


def _narrowing(status: Status, past: History, limits: Control) -> float:
    excess = 1 + past.second_excess - limits.auto.servo_ratio
    return min(limits.auto.servo_gain * excess, limits.slew_cmh2o_s) * ("narrowing" in past.open)


def _narrow_breath(breath: Breath, past: History, limits: Control) -> float:
    """It takes two in a row, or one whose shape agrees."""
    is_shaped = past.excess > (MILD + NARROW) / 2 and breath.fl_index > _SUSPECT_INDEX
    if not (is_shaped or (past.excess > NARROW and past.saw("narrow", _TWO_BREATHS_S, 2))):
        return 0.0
    return limits.auto.creep_cmh2o_s * _BREATH_S * min(3 * past.excess / NARROW, _MOST_CREEPS)


def _lasting_narrowing(breath: Breath, past: History, limits: Control) -> float:
    return limits.auto.creep_cmh2o_s * _BREATH_S * (past.lasting_excess > MILD < 2 * past.suction)


def _slackening(point: ChangePoint, past: History, limits: Control) -> float:
    # A leak moves the phase too, but it lowers the modulus; so does the end of an event.
    is_due = limits.change_points and not past.saw("change_point", _SLACKENING_EVERY_S, 2)
    return _SLACKENING_CMH2O * (is_due and point.modulus_ratio >= _SLACKENING_RATIO)


def _step(event: Event, past: History, limits: Control) -> float:
    """With nothing to warn of the next event, it must climb faster while they keep coming."""
    is_apnea = event.kind == "apnea"
    recurs = past.saw("apnea", _RECURRING_S) if is_apnea else past.saw("apnea", math.inf, 2)
    share = (1 if is_apnea else _HYPOPNEA_SHARE) * (_RECURRING_SHARE if recurs else 1)
    return limits.auto.apnea_step * share


def _obstructive_event(event: Event, past: History, limits: Control) -> float:
    """One whose narrowed breaths have not been answered. Only its end shows a mixed one."""
    is_due = (event.cause, event.state) in (("obstructive", "open"), ("mixed", "closed"))
    is_apnea, since_s = event.kind == "apnea", past.now - event.t + _TWO_BREATHS_S
    is_answered = past.saw("limited" if is_apnea else "narrow", since_s)
    share = 1 if is_apnea and event.cause == "obstructive" else _HYPOPNEA_SHARE
    is_due &= event.evidence != "flow" and not (is_answered or past.is_central)
    return limits.auto.apnea_step * share * is_due


def _unknown_apnea(event: Event, past: History, limits: Control) -> float:
    is_unknown = (event.kind, event.state, event.cause) == ("apnea", "open", "unknown")
    return _step(event, past, limits) * (is_unknown and not looks_central(event))


def _gasp(breath: Breath, past: History, limits: Control) -> float:
    return limits.auto.apnea_step * (past.first_peak > GASP)


def _unsure_hypopnea(event: Event, past: History, limits: Control) -> float:
    """As the pressure rises apneas give way to hypopneas, whose shape may say nothing."""
    is_judged = event.evidence in ("impedance", "pes")
    if (event.kind, event.state) != ("hypopnea", "closed") or is_judged:
        return 0.0
    follows_apneas = past.saw("apnea", math.inf, 2) and past.saw("long_event", _RECURRING_S, 2)
    recurs = follows_apneas or past.saw("long_event", _RUN_S, 3)
    is_shown = event.cause == "obstructive" and event.evidence == "flow"
    is_likely = is_shown or (recurs and (event.duration or 0) >= LONG_EVENT_S)
    return _step(event, past, limits) * is_likely


def _snore(breath: Breath, past: History, limits: Control) -> float:
    is_answered = past.saw("narrow", _TWO_BREATHS_S)
    return limits.auto.breath_step * (past.saw("snore", 0.5) and not is_answered)


def _flat_breath(breath: Breath, past: History, limits: Control) -> float:
    """It counts in full only with no impedance to gainsay it, after snores or several events."""
    is_vouched = past.saw("snore", _LATELY_S) or past.saw("obstruction", _LATELY_S, 3)
    is_gainsaid = past.is_measured and past.noise < NARROW
    trust = _GAINSAID_SHARE if is_gainsaid else 1 if is_vouched else _DOUBTED_SHARE
    share = (breath.fl_index - _SUSPECT_INDEX) / (1 - _SUSPECT_INDEX)
    return limits.auto.breath_step * share * trust * (not past.saw("snore", 0.5))


RULES = (
    Rule("the airway is narrowing", Status, _narrowing, "loan"),
    Rule("inspiration is narrowed", Breath, _narrow_breath, "loan"),
    Rule("the airway stays narrow", Breath, _lasting_narrowing, "mild loan"),
    Rule("change point: the airway is slackening", ChangePoint, _slackening, "event"),
    Rule("obstructive event", Event, _obstructive_event, "event"),
    Rule("apnea of unknown cause", Event, _unknown_apnea, "guess"),
    Rule("an apnea ended in a gasp", Breath, _gasp, "guess"),
    Rule("hypopnea that may be obstructive", Event, _unsure_hypopnea, "guess"),
    Rule("snore", Breath, _snore, "sign"),
    Rule("flow limitation", Breath, _flat_breath, "sign"),
)
