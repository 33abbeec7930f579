"""All that the policy remembers of the night. The rules read it, and none keeps anything itself."""

import math
from collections import defaultdict, deque
from typing import Literal, TypeAlias

from rtresp.messages import ERRATIC, EVEN, Breath, ChangePoint, Event, Message, Status

Sign: TypeAlias = Literal[
    "measured",  # the oscillation gave a ratio
    "doubt",  # the signal could not be trusted
    "narrow",  # an inspiration was narrowed
    "limited",  # the flow of such an inspiration was small, flat or snoring
    "lag",  # the blower had yet to be given the target
    "snore",
    "apnea",  # one that may have been obstructive has ended
    "long_event",  # an apnea or a hypopnea, of whatever cause
    "obstruction",  # an apnea or a narrowing that lasted
    "central",
    "change_point",
]

NARROW = 0.33  # rise of the ratio in mid-inspiration, at which the pharynx limits the flow
MILD = 0.145  # the same, at which it does so now and then
_LASTING_BREATHS, _EXCEPTIONS = 24, 4
_EVEN_RATIO, _NOSE_POWER, _PAUSE_S = 1.1, 0.7, 8.0
# The ratio's usual change from breath to breath is noise. So many times its excess is allowed for.
_CLEAN_SCATTER, _MOST_SCATTER, _SCATTER_STEP, _SCATTERS = 0.045, 0.25, 1.04, 2.5
_PLENTY = 1.15  # of the usual peak flow; an airway that passes this much holds nobody back
LONG_EVENT_S = 15.0
_REMEMBERED = 3  # times of each sign
_DOUBTFUL = frozenset({"mask_off", "signal_loss"})
_DOUBT_S = 10.0  # a leak that starts or ends often wakes the sleeper, who may hold his breath
_LEAK_STEP, _LEAK_S = 0.13, 12  # L/s within so many seconds
_PUMP_DEAD_S, _LAG_CMH2O = 10.0, 1.0
_BLIND_RATIO = 2.4  # taken for a narrowing from an engine that does not give the ratio
_SMALL_PEAK, _FLAT_INDEX, _SUCKED_RATIO = 0.75, 0.6, 1.3
_OBSTRUCTION_S = 9.0
_GENTLE, _FIRST_BREATH_S = 0.7, 5.0  # the peak of the breath that ends an apnea
_HEARTBEAT = 0.6  # it reaches the mask only through an open airway
_RUN_S, _CENTRAL_S, _ASLEEP_S, _SNORED_S = 60.0, 300.0, 600.0, 900.0


class History:
    def __init__(self) -> None:
        self.now = 0.0
        self.breath: Breath | None = None
        self.excess = self.second_excess = self.noise = 0.0
        """The ratio of that breath and of the last second, less 1 and less what noise explains."""
        self._scatter = _MOST_SCATTER / 2
        self._suction = deque([0.0] * _LASTING_BREATHS, _LASTING_BREATHS)
        self.open: dict[str, Event] = {}  # by kind
        self.first_peak = 1.0
        """That breath's relative peak if it ended an apnea of unknown cause, and else 1."""
        self._closed_apnea: Event | None = None
        self._leaks = deque[tuple[float, float]](maxlen=_LEAK_S)
        self._times: dict[Sign, deque[float]] = defaultdict(
            lambda: deque([-math.inf] * _REMEMBERED, _REMEMBERED)
        )

    def saw(self, sign: Sign, within_s: float, times: int = 1) -> bool:
        return self.now - self._times[sign][-times] < within_s

    @property
    def is_measured(self) -> bool:
        return self.saw("measured", _PUMP_DEAD_S)

    @property
    def is_doubtful(self) -> bool:
        return self.saw("doubt", _DOUBT_S)

    @property
    def is_central(self) -> bool:
        """One sign may be chance, and a snore proves that the pharynx is narrow all the same."""
        is_periodic = "periodic_breathing" in self.open or self.saw("central", _CENTRAL_S, 2)
        return is_periodic and not self.saw("snore", _SNORED_S)

    @property
    def lasting_excess(self) -> float:
        """What inspiration alone has added in nearly every breath of a minute or two."""
        return sorted(self._suction)[_EXCEPTIONS]

    @property
    def sleepiness(self) -> float:
        """1 for even breaths, down to 0 for erratic ones unless obstruction keeps coming."""
        is_obstructed = self.saw("obstruction", _ASLEEP_S, 3) or self.saw("limited", _RUN_S, 2)
        if is_obstructed or self.saw("snore", _ASLEEP_S):
            return 1.0
        irregularity = (self.breath and self.breath.irregularity) or 0.0
        return min(max((ERRATIC - irregularity) / (ERRATIC - EVEN), 0.0), 1.0)

    def add(self, message: Message) -> None:
        match message:
            case Status():
                self.now = message.t
                self._note("measured", message.airway_ratio is not None)
                ratio = message.airway_ratio or (1.0 if self.is_measured else _BLIND_RATIO)
                self.second_excess = ratio - 1 - self.noise
                is_sound = message.usable and not self._has_leak_changed(message)
                given = message.board_pressure or message.commanded or math.inf
                self._note("lag", (message.target or 0) > given + _LAG_CMH2O)
                self._note("doubt", not (is_sound and _DOUBTFUL.isdisjoint(self.open)))
            case Breath():
                self._add_breath(message)
            case Event(state="open"):
                self.open[message.kind] = message
                self._note("central", looks_central(message))
            case Event():
                self._add_closed(message)
            case ChangePoint():
                self._note("change_point", True)

    def _has_leak_changed(self, status: Status) -> bool:
        """Obstructed breaths unsettle the estimate too, but they do not move it far."""
        root = math.sqrt(max(status.pressure or 1.0, 1.0))
        self._leaks.append((status.leak or 0.0, root))
        if status.leak_settled is not False:
            return False
        # The estimate lags a change of pressure, so it must have moved both with and without that.
        views = zip(*((leak, leak * root / then) for leak, then in self._leaks), strict=True)
        return all(max(view) - min(view) > _LEAK_STEP for view in views)

    def _add_breath(self, breath: Breath) -> None:
        last = self.breath or breath
        self.breath, apnea, self._closed_apnea = breath, self._closed_apnea, None
        is_next = apnea and breath.t < apnea.t + (apnea.duration or 0) + _FIRST_BREATH_S
        peak = breath.relative_peak or 1.0
        self.first_peak = peak if apnea and is_next and apnea.cause == "unknown" else 1.0
        is_snore = "snore" in self.open and bool(breath.snore)
        self._add_ratio(breath, last)
        is_narrow = self.excess > NARROW and peak < _PLENTY
        # One small breath may be chance. It counts alone only if suction has narrowed it.
        is_sucked = self.excess + 1 > _SUCKED_RATIO * (breath.expiratory_ratio or 1.0)
        is_small = max(peak, 0.0 if is_sucked else last.relative_peak or 1.0) < _SMALL_PEAK
        is_limited = is_small or breath.fl_index > _FLAT_INDEX or is_snore
        self._note("snore", is_snore)
        self._note("narrow", is_narrow)
        self._note("limited", is_narrow and is_limited)
        # Breathing that had stopped for want of drive comes back gently.
        self._note("central", self.first_peak < _GENTLE)

    def _add_ratio(self, breath: Breath, last: Breath) -> None:
        by_status = 1 + self.second_excess * self.is_measured  # all that an older engine gives
        # The airway is still opening as the first breath after a pause begins.
        ratio = 1.0 if (breath.te or 0) > _PAUSE_S else breath.airway_ratio or by_status
        if last.airway_ratio and max(ratio, last.airway_ratio) < 1 + 2 * NARROW:
            is_more = abs(ratio - last.airway_ratio) > self._scatter
            self._scatter *= _SCATTER_STEP if is_more else 1 / _SCATTER_STEP  # to their median
            self._scatter = min(max(self._scatter, _CLEAN_SCATTER / 2), _MOST_SCATTER)
        self.noise = noise = _SCATTERS * max(self._scatter - _CLEAN_SCATTER, 0.0)
        self.excess = ratio - 1 - noise
        # A nose adds as much to expiration. If that reads more still, it has a cause of its own.
        both_ways = max(breath.expiratory_ratio or 1.0, 1.0)
        both_ways = both_ways**_NOSE_POWER if both_ways < _EVEN_RATIO * ratio else _EVEN_RATIO
        if (breath.relative_peak or 1.0) < _PLENTY:
            self._suction.append(ratio / both_ways - 1 - noise / 2)

    def _add_closed(self, event: Event) -> None:
        self.open = {kind: each for kind, each in self.open.items() if each.id != event.id}
        duration = event.duration or 0
        if event.kind == "apnea":
            self._closed_apnea = event
            self._note("apnea", not looks_central(event))
        self._note("long_event", event.kind in ("apnea", "hypopnea") and duration >= LONG_EVENT_S)
        is_new = not self.saw("obstruction", self.now - event.t)  # an apnea and its narrowing
        if event.kind in ("apnea", "narrowing") and duration > _OBSTRUCTION_S:
            self._note("obstruction", is_new and not looks_central(event))

    def _note(self, sign: Sign, is_there: bool) -> None:
        if is_there:
            self._times[sign].append(self.now)


def looks_central(event: Event) -> bool:
    # The models that judge a hypopnea by flow or Pes are too often wrong to hold up therapy.
    is_guessed = event.kind == "hypopnea" and event.evidence in ("flow", "pes")
    shows_heartbeat = event.cause == "unknown" and (event.heartbeat or 0) > _HEARTBEAT
    return (event.cause == "central" and not is_guessed) or shows_heartbeat
