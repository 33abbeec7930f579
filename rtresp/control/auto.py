"""The built-in auto-PAP policy, which follows the estimate of what the airway needs.

It meets the present need, remembers the needs that hindsight confirms, and eases.
docs/control.md explains it. "Tuned" means on simulated patients, by the cost of a trial.
"""

import math
from collections import deque

from rtresp.control.policy import Policy, Proposal
from rtresp.messages import Airway, Message, Status

# The present need
LEAST_MARGIN_CMH2O = 1.3  # a need this near below the pressure draws a rise; tuned
MOST_MARGIN_CMH2O = 2.5  # the same if the estimate is in doubt; tuned
FIRST_URGENT_CMH2O = 2.2  # at first, a gap this wide is closed at the full rate; tuned
LATER_URGENT_CMH2O = 10.5  # the same at the longest memory, when the need is well known; tuned
URGENCY_POWER = 2.5  # narrower gaps are closed more slowly, as most pass by themselves; tuned
FULL_RISE_CMH2O_S = 0.5  # the default of control.slew_cmh2o_s
LIFT_CMH2O = 6.0  # the most over the remembered need that unconfirmed evidence earns; tuned
BLIND_LIFT_CMH2O = 3.0  # the same without a carrier; tuned

# The remembered need
REMEMBERED_MARGIN_CMH2O = -1.8  # the worst breaths of a night are left to the present need; tuned
BLIND_MARGIN_CMH2O = 1.0  # without a carrier nothing warns of them; tuned
CATCH_UP_CMH2O = 0.3  # a target further below the remembered need goes there at once; tuned
RENEWING_CMH2O = 0.7  # a need this near below the remembered one confirms it again; tuned
LEAST_MEMORY_S = 80.0  # time constant before any need is confirmed; tuned
MEMORY_GROWTH = 2.0  # each confirmation multiplies it, so a held breath is soon forgotten; tuned
MOST_MEMORY_S = 16000.0  # about three cycles of sleep; tuned
FORGETTING_S = 600.0  # once no need is left, the memory shortens again at this pace; tuned
FADES_PAST_CMH2O = 1.0  # memory fades to so far below the minimum, so that it ends; tuned
AFRESH_S = 600  # after so long without usable data it may be another night or wearer; chosen

# Easing
MOST_EASING_S = 1200.0  # the target falls with the memory's time constant, up to this; tuned
LEAST_GAP_CMH2O = 0.1  # a smaller gap is not worth a rise; the step in which pressures are shown

# The ceiling, and the try above it
HIGH_LIFT_CMH2O = 3.0  # the same as LIFT_CMH2O, for a target above the ceiling; tuned
SHUT_CMH2O = 2.5  # a shortfall past this does not show whether more pressure would help; tuned
TRY_CMH2O = 3.5  # such an airway is tried so far over the ceiling; tuned
TOP_RISE_CMH2O_S = 0.005  # higher still, a rise has time to show whether it helps; chosen
CLEAR_CMH2O = 1.5  # a shortfall past this at the top of the try is a failure; chosen
HELPED_CMH2O = 0.5  # unless it has shrunk by so much since the first; chosen
EPISODE_S = 50  # failures closer than this are one episode; chosen
MOST_FAILURES = 5.0  # after more, the try ends; chosen
FAILURES_FADE_S = 3600.0  # so it ends if they come more than five times an hour; chosen
RETRY_S = 3600  # for so long the ceiling then holds for every need; chosen

# What a breath can show
DEEPEST_SHORTFALL_CMH2O = 4.0  # the fitted load does not grow at any greater depth
BLIND_DEEPEST_CMH2O = 1.5  # without a carrier it may not have been closed at all; tuned
MOST_DROP_CMH2O = 3.0  # the blower's pressure is believed up to so far over the mask's; tuned
HINDSIGHT_S = 200  # more than the age of any breath that the estimator reports
STALE_S = 3  # the estimate comes each second, so an older one has been cut off
MISSING_S = 30  # without an estimate or a carrier for so long, there is none; chosen


class Failures:
    """Counts the episodes that a try has not mended, and says when to give it up."""

    def __init__(self) -> None:
        self._count = 0.0
        self._first_shortfall = 0.0  # cmH2O
        self._last_t = self._gave_up_t = -math.inf

    def note(self, t: float, shortfall: float) -> None:
        """Take a shortfall that remained at the top of the try."""
        since_s = t - self._last_t
        if shortfall < CLEAR_CMH2O or since_s < EPISODE_S:
            return
        if since_s > FAILURES_FADE_S:
            self._first_shortfall = min(shortfall, SHUT_CMH2O)
        if shortfall > self._first_shortfall - HELPED_CMH2O:
            self._count, self._last_t = self._count * math.exp(-since_s / FAILURES_FADE_S) + 1, t
        if self._count > MOST_FAILURES:
            self._count, self._gave_up_t = 0.0, t

    def forbid_try(self, t: float) -> bool:
        return t < self._gave_up_t + RETRY_S


class AutoPap(Policy):
    """Gives the greater of the present need and the remembered one."""

    topics = frozenset({"airway", "status"})

    def __init__(self) -> None:
        self._airway = Airway(0.0)
        self._airway_age_s = 0
        self._given = deque[float](maxlen=HINDSIGHT_S)  # cmH2O in each second, the newest first
        self._unusable_s = 0
        self._carrier_age_s = MISSING_S
        self._remembered = 0.0  # cmH2O
        self._memory_s = LEAST_MEMORY_S
        self._failures = Failures()
        self._reviewed_t: float | None = None  # the last breath that hindsight has judged

    def update(self, message: Message) -> Proposal | None:
        if isinstance(message, Airway):
            self._airway, self._airway_age_s = message, 0
        if not isinstance(message, Status):
            return None
        floor = self.limits.floor_at(message.t)
        if not self._given and self.target > floor + LEAST_GAP_CMH2O:
            self._remembered, self._memory_s = self.target, MOST_MEMORY_S  # a resumed therapy
        self._note(message)
        if self._airway_age_s > MISSING_S:
            raise RuntimeError("auto needs the topic 'airway', which the engine does not send")
        if self._unusable_s > AFRESH_S:
            self._remembered, self._memory_s, self._failures = 0.0, LEAST_MEMORY_S, Failures()
            return Proposal(max(floor, self.limits.safe_cmh2o or floor), "starting afresh")
        self._fade(floor)
        self._review(floor)
        may_rise = message.usable and self._airway_age_s <= STALE_S
        return self._move(self._present_need(floor) if may_rise else 0.0, may_rise)

    def _note(self, status: Status) -> None:
        blower = status.board_pressure or status.target or self.target
        self._given.appendleft(min(blower, (status.pressure or blower) + MOST_DROP_CMH2O))
        self._airway_age_s += 1
        self._unusable_s = 0 if status.usable else self._unusable_s + 1
        if status.usable:
            self._carrier_age_s = self._carrier_age_s + 1 if status.airway_ratio is None else 0

    @property
    def _blind(self) -> bool:
        """There is no carrier to tell a closed airway from a resting one."""
        return self._carrier_age_s >= MISSING_S

    @property
    def _top(self) -> float:
        """The most that a shut airway is given."""
        return self.limits.auto.ceiling_cmh2o + TRY_CMH2O

    def _move(self, present_need: float, may_rise: bool) -> Proposal | None:
        gap = max(present_need, self._remembered) - self.target
        if gap < 0:
            has_given_up = self._failures.forbid_try(self._airway.t)
            reason = "more pressure has not helped" if has_given_up else "easing"
            return Proposal(self.target + gap / min(self._memory_s, MOST_EASING_S), reason)
        if not may_rise or gap < LEAST_GAP_CMH2O:
            return None
        fastest = min(max(self._top - self.target, TOP_RISE_CMH2O_S), FULL_RISE_CMH2O_S)
        if self._remembered > self.target + CATCH_UP_CMH2O:
            return Proposal(min(self._remembered, self.target + fastest), "the airway needed more")
        known = self._memory_s / MOST_MEMORY_S
        urgent = FIRST_URGENT_CMH2O + known * (LATER_URGENT_CMH2O - FIRST_URGENT_CMH2O)
        raised = self.target + min((gap / urgent) ** URGENCY_POWER * FULL_RISE_CMH2O_S, fastest)
        most = max(self.limits.auto.ceiling_cmh2o, self._remembered + HIGH_LIFT_CMH2O, self.target)
        return Proposal(min(raised, most), "the airway needs more")

    def _present_need(self, floor: float) -> float:
        airway, margin = self._airway, LEAST_MARGIN_CMH2O
        if airway.breath_t is None or airway.shortfall is None:
            return 0.0
        if not self._blind and airway.need is not None and airway.need_high is not None:
            # In doubt, a little more pressure shows what is needed.
            margin = min(max(airway.need_high - airway.need, margin), MOST_MARGIN_CMH2O)
        most = max(self._remembered, floor) + (BLIND_LIFT_CMH2O if self._blind else LIFT_CMH2O)
        return min(self._enough(airway.breath_t, airway.shortfall, margin), most)

    def _fade(self, floor: float) -> None:
        self._remembered += (floor - FADES_PAST_CMH2O - self._remembered) / self._memory_s
        if self._remembered < floor:
            self._memory_s += (LEAST_MEMORY_S - self._memory_s) / FORGETTING_S

    def _review(self, floor: float) -> None:
        """Remember the need of the breath that hindsight has just judged, if it was a high one."""
        t, shortfall = self._airway.past_t, self._airway.past_shortfall
        if t is None or shortfall is None or t == self._reviewed_t:
            return
        self._reviewed_t = t
        if self._given_at(t) > min(self._top, self.limits.max_cmh2o) - RENEWING_CMH2O:
            self._failures.note(t, shortfall)
        if self._failures.forbid_try(t):
            self._remembered = min(self._remembered, self.limits.auto.ceiling_cmh2o)
        margin = BLIND_MARGIN_CMH2O if self._blind else REMEMBERED_MARGIN_CMH2O
        needed = self._enough(t, shortfall, margin)
        if needed > max(self._remembered - RENEWING_CMH2O, floor):
            self._remembered = max(self._remembered, needed)
            self._memory_s = min(MEMORY_GROWTH * self._memory_s, MOST_MEMORY_S)

    def _enough(self, t: float, shortfall: float, margin: float) -> float:
        """The blower's pressure that would have made up the shortfall of the breath at `t`."""
        settings = self.limits.auto
        deepest = BLIND_DEEPEST_CMH2O if self._blind else DEEPEST_SHORTFALL_CMH2O
        enough = self._given_at(t) + min(shortfall, deepest) + margin + settings.margin_cmh2o
        is_guess = self._blind or self._airway.open_resistance is None  # or there is no flow sensor
        if is_guess or self._failures.forbid_try(t):
            most = settings.ceiling_cmh2o
        elif shortfall > SHUT_CMH2O:
            most = self._top
        else:  # a clear shortfall in a partly open airway will show whether it shrinks
            most = math.inf if shortfall > CLEAR_CMH2O else self._top
        return min(enough, max(most, self._remembered))

    def _given_at(self, t: float) -> float:
        age_s = min(max(round(self._airway.t - t), 0), len(self._given) - 1)
        return self._given[age_s]
