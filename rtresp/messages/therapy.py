"""The messages that say what the pressure is, and how the rig is doing."""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import ClassVar, Literal, TypeAlias

WatchdogState: TypeAlias = Literal["idle", "following", "fallback"]
Action: TypeAlias = Literal["hold", "release", "standby", "start", "note"]
MAX_NOTE = 200  # characters; at four bytes each, it still fits a command on the bus


@dataclass(frozen=True, slots=True)
class Pressure:
    """The pressure target has changed.

    It is also sent when a controller's silence starts, every 5 s during it, and when it ends.
    """

    topic: ClassVar[str] = "pressure"
    t: float
    target: float
    """cmH2O."""
    reason: str
    """Why, in the words of the policy and the limiter."""


@dataclass(frozen=True, slots=True)
class Intervention:
    """A command from the bedside has taken effect."""

    topic: ClassVar[str] = "intervention"
    t: float
    action: Action
    """What was done."""
    cmh2o: float | None = None
    """The pressure of a `hold`."""
    text: str | None = None
    """That of a `note`, or why the engine ended a hold by itself."""
    sender: str = "inside"
    """`inside`, or the sender's address on the bus."""

    def in_words(self) -> str:
        done = {
            "hold": f"Held by hand at {self.cmh2o or 0:g} cmH2O",
            "release": "Handed back to the policy",
            "standby": "Fan on standby",
            "start": "Fan started",
        }.get(self.action, "Note")
        return f"{done}: {self.text}" if self.text else done


# Not frozen: each second, a runner and a therapy both complete it.
@dataclass(slots=True, unsafe_hash=True)
class Status:
    """Once a second of stream time, after the analysis of that second: a controller's clock."""

    topic: ClassVar[str] = "status"
    t: float
    leak: float | None
    """Unintended leak, L/s."""
    pressure: float | None
    """Mask pressure without the oscillation, cmH2O."""
    usable: bool
    """False during mask off, signal loss and machine off."""
    lost_samples: int = 0
    """Missing so far, whether bridged or not."""
    bad_frames: int = 0
    """Frames or lines that the source has skipped so far."""
    faults: list[str] = field(default_factory=list)
    """What was wrong with the sensors, or with a live rig, in this second."""
    target: float | None = None
    """The pressure target during this second, if there is a limiter; cmH2O."""
    commanded: float | None = None
    """The pressure last sent to the blower, cmH2O. After a fallback it lags `target`."""
    board_pressure: float | None = None
    """What a binary board says that its blower is set to, after its own limits; cmH2O."""
    watchdog: WatchdogState | None = None
    """That board's watchdog, `idle` before the first command. Both are None if it says nothing."""
    carriers_hz: list[float] | None = None
    """The carriers at which an impedance was measured in this second; None if a log lacks them."""
    airway_ratio: float | None = None
    """The airway's load over its open load, at about its highest in this second. It is free
    of the leak and of the nose's rise with flow. None if it could not be measured."""
    leak_settled: bool | None = None
    """False while the leak has changed and its estimate has yet to follow."""
    advice: list[str] = field(default_factory=list)
    """The name of each lasting condition that pressure is not mending: `obstruction_at_maximum`,
    `narrow_inspiration`, `narrow_expiration`, `expiratory_flow_limitation` or `blocked_nose`."""
    values: dict[str, float] | None = None
    """The named numbers that the policy attached to the proposal in force during this second."""
    usable_s: float | None = None
    """Time with a usable signal so far; None if a log lacks it."""
    ahi: float | None = None
    """The apneas and hypopneas that have ended so far, per usable hour; None without such time."""
    unix_time: float | None = field(default=None, compare=False)
    """The host's clock when this was made, in seconds since 1970; None unless a board is read."""
    held: float | None = None
    """The pressure that is held by hand, cmH2O; None while the policy steers."""
    standby: bool = False
    """The fan is on standby, and `target` is 0."""

    def copy(self) -> "Status":
        """One to fill in further. It is ten times as quick as `dataclasses.replace`."""
        return Status(*_status_fields(self))


_status_fields = attrgetter(*(each.name for each in fields(Status)))
