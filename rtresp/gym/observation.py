"""What an agent sees: the engine's messages, summed up as one vector a step."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtresp.messages import Airway, Breath, Event, Message, Status

Observation: TypeAlias = NDArray[np.float32]

UNKNOWN = -1.0
"""Stands for a value that could not be measured. A need below zero is given as 0."""

_RECENT_BREATH_S = 15.0  # an older breath no longer describes the airway


class Observer:
    """Listens as a policy does. An observation covers the time since the one before."""

    topics = frozenset({"airway", "breath", "event", "status"})

    def __init__(self) -> None:
        self.status = Status(0.0, leak=None, pressure=None, usable=False)
        self.airway = Airway(0.0)
        self._breath: Breath | None = None
        self._open: dict[int, Event] = {}
        self._announced: list[Event] = []
        self._ratios: list[float] = []

    def hear(self, message: Message) -> None:
        match message:
            case Status():
                self.status = message
                if message.airway_ratio is not None:
                    self._ratios.append(message.airway_ratio)
            case Airway():
                self.airway = message
            case Breath():
                self._breath = message
            case Event(state="open"):
                self._open[message.id] = message
                self._announced.append(message)
            case Event():
                self._open.pop(message.id, None)

    def observe(self) -> Observation:
        """The values of `FIELDS`, in order. The next step begins here."""
        values = [field.bounded(field.read(self)) for field in FIELDS]
        self._announced, self._ratios = [], []
        return np.array(values, np.float32)

    def highest_ratio(self) -> float | None:
        return max(self._ratios, default=None)

    def since_breath_s(self) -> float | None:
        if not (self._breath and self.status.usable):
            return None
        return self.status.t - self._breath.detected_at

    def of_breath(self, name: str) -> float | None:
        """A field of the last breath, if that is recent."""
        age_s = self.since_breath_s()
        return None if age_s is None or age_s > _RECENT_BREATH_S else getattr(self._breath, name)

    def of_flow(self, name: str) -> float | None:
        """The same for a field that needs a flow sensor. A rig without one measures no leak."""
        return None if self.status.leak is None else self.of_breath(name)

    def announced(self, cause: str) -> int | None:
        count = sum(event.cause == cause for event in self._announced)
        return count if count or self.status.usable else None

    def is_open(self, kind: str) -> bool | None:
        if not self.status.usable:
            return None
        return any(event.kind == kind for event in self._open.values())

    def is_narrowing(self) -> bool | None:
        return self.is_open("narrowing") or (False if self._ratios else None)


class Field(NamedTuple):
    name: str
    highest: float
    meaning: str
    read: Callable[[Observer], float | None]

    def bounded(self, value: float | None) -> float:
        return UNKNOWN if value is None else min(max(value, 0.0), self.highest)


# An agent knows a field by its place, so add new ones at the end.
FIELDS = (
    Field("t_s", 86_400, "Seconds since the night began", lambda o: o.status.t),
    Field("target_cmh2o", 25, "The limiter's target", lambda o: o.status.target),
    Field("pressure_cmh2o", 40, "The measured mask pressure", lambda o: o.status.pressure),
    Field("leak_l_s", 5, "Unintended leak", lambda o: o.status.leak),
    Field("usable", 1, "0 while the mask is off or the signal lost", lambda o: o.status.usable),
    Field("airway_ratio", 20, "The highest `airway_ratio` of the step", Observer.highest_ratio),
    Field("narrowing", 1, "1 while a narrowing lasts", Observer.is_narrowing),
    Field("apnea", 1, "1 while an apnea lasts", lambda o: o.is_open("apnea")),
    Field("hypopnea", 1, "1 while a hypopnea lasts", lambda o: o.is_open("hypopnea")),
    Field("obstructive", 20, "New obstructive events", lambda o: o.announced("obstructive")),
    Field("central", 20, "New central events", lambda o: o.announced("central")),
    Field("mixed", 20, "New mixed events", lambda o: o.announced("mixed")),
    Field("unexplained", 20, "New events of unknown cause", lambda o: o.announced("unknown")),
    Field("since_breath_s", 120, "Seconds since the last inspiration", Observer.since_breath_s),
    Field("fl_index", 1, "Flow limitation, from 0 to 1", lambda o: o.of_flow("fl_index")),
    Field("snore_cmh2o", 5, "The RMS of the snore", lambda o: o.of_breath("snore")),
    Field(
        "relative_peak",
        5,
        "Peak flow divided by its usual value",
        lambda o: o.of_breath("relative_peak"),
    ),
    Field("ventilation_l_min", 60, "Minute ventilation", lambda o: o.of_flow("minute_ventilation")),
    Field("rate_per_min", 60, "Breaths a minute", lambda o: o.of_breath("rate")),
    Field(
        "irregularity",
        2,
        "Uneven rhythm; over 0.18 suggests wake",
        lambda o: o.of_breath("irregularity"),
    ),
    Field("need", 40, "The mask pressure that the airway needs, cmH2O", lambda o: o.airway.need),
    Field("need_low", 40, "The lower end of its 80% interval", lambda o: o.airway.need_low),
    Field("need_high", 40, "The upper end of that interval", lambda o: o.airway.need_high),
    Field("risk", 1, "The chance of an obstructive event within 10 s", lambda o: o.airway.risk),
)


def named(observation: Observation) -> dict[str, float | None]:
    """An observation's values by name, with None for what is unknown."""
    return {
        field.name: None if value == UNKNOWN else float(value)
        for field, value in zip(FIELDS, observation, strict=True)
    }
