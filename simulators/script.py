"""Events as a scenario scripts them, and as they truly happened."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from rtresp.errors import InputError
from rtresp.messages import Cause, Kind
from rtresp.support.schema import Settings, setting

RIG_KINDS: tuple[Kind, ...] = ("leak", "mask_off", "signal_loss")
"""What happens to the rig, whoever the patient is."""

APNEA_SHARE = 0.3
"""Of each cycle of periodic breathing."""

_CAUSES = {"apnea": ("obstructive", "central", "mixed"), "hypopnea": ("obstructive", "central")}


class TrueEvent(NamedTuple):
    """What the model did, in seconds from the first sample."""

    t: float
    duration: float
    kind: Kind
    cause: Cause | None = None


@dataclass(frozen=True)
class Cue(Settings):
    """One scripted event."""

    kind: Kind = setting("snore", "As in the engine's events")
    t: float = setting(0.0, "Onset, s", 0)
    duration: float = setting(20.0, "Seconds", 0.01)
    cause: Literal[Cause, None] = setting(None, "Of an apnea or hypopnea")
    depth: float | None = setting(None, "Peak flow over its usual value; by default by kind", 0, 2)
    leak: float = setting(0.6, "Of a leak at 10 cmH2O, L/s", 0, 3)
    cycle_s: float = setting(60.0, "Of periodic breathing", 35, 200)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (causes := _CAUSES.get(self.kind)) and self.cause not in causes:
            raise InputError(f"cause must be one of {', '.join(causes)} for {self.kind}")
        if not causes and self.cause:
            raise InputError(f"{self.kind} has no cause")

    @property
    def end(self) -> float:
        return self.t + self.duration


def unroll(cues: Iterable[Cue], repeat_s: float | None, duration_s: float) -> list[Cue]:
    """Every cue in order of onset, with its repeats and the apneas of periodic breathing."""
    once = [each for cue in cues for each in (cue, *_periodic_apneas(cue))]
    if repeat_s is not None:
        # One round more than is played, so that a shorter run is the start of a longer one.
        rounds = range(int(duration_s // repeat_s) + 2)
        once = [replace(cue, t=cue.t + turn * repeat_s) for turn in rounds for cue in once]
    return sorted(once, key=lambda cue: cue.t)


def played(cues: Iterable[Cue], until: float) -> list[TrueEvent]:
    """The cues that have begun by `until`; one that is still going on is cut there."""
    return [
        TrueEvent(cue.t, min(cue.duration, until - cue.t), cue.kind, cue.cause)
        for cue in cues
        if cue.t < until
    ]


def _periodic_apneas(cue: Cue) -> Iterator[Cue]:
    if cue.kind == "periodic_breathing":
        length = APNEA_SHARE * cue.cycle_s
        for cycle in range(1, int(cue.duration // cue.cycle_s) + 1):
            yield Cue("apnea", cue.t + cycle * cue.cycle_s - length, length, "central")
