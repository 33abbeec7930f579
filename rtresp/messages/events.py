"""An event, and the words for its kind and its cause."""

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias, get_args

Kind: TypeAlias = Literal[
    "apnea",
    "hypopnea",
    "flow_limitation",
    "snore",
    "leak",
    "mouth_expiration",
    "periodic_breathing",
    "mask_off",
    "signal_loss",
    "narrowing",
    "machine_off",
]
Cause: TypeAlias = Literal["obstructive", "central", "mixed", "unknown"]
LossReason: TypeAlias = Literal["missing", "stuck", "noise", "no_flow", "no_breaths", "no_carrier"]
Evidence: TypeAlias = Literal["pes", "impedance", "flow"]
KINDS: tuple[Kind, ...] = get_args(Kind)
UNUSABLE_KINDS: tuple[Kind, ...] = ("mask_off", "signal_loss", "machine_off")
"""During these nothing is scored."""
CAUSES: tuple[Cause, ...] = get_args(Cause)
LOSS_REASONS: dict[LossReason, str] = {
    "missing": "samples are missing",
    "stuck": "the sensor repeats one value",
    "noise": "the flow is only noise",
    "no_flow": "the flow lies still for longer than an apnea can last",
    "no_breaths": "no breath can be made out",
    "no_carrier": "the sensor does not see the oscillation",
}
"""Why a signal can be lost, in words."""


@dataclass(frozen=True, slots=True)
class Event:
    """Sent twice under one `id`: when it is recognised, and when it is over.

    The closed message is the verdict: it may revise the onset, the cause and even the kind.
    """

    topic: ClassVar[str] = "event"
    id: int
    """The same in both messages."""
    kind: Kind
    """What happened."""
    state: Literal["open", "closed"]
    """Whether it has been recognised or is over."""
    t: float
    detected_at: float
    duration: float | None = None
    """Seconds from the onset at `t`; None while it is open."""
    cause: Cause | None = None
    """Given for apneas and hypopneas."""
    evidence: Evidence | None = None
    """The signal that settled the cause; None if there is none or it is unknown."""
    heartbeat: float | None = None
    """How clearly an apnea's flow shows the heartbeat, from 0 to 1. It needs an open airway."""
    reason: LossReason | None = None
    """Why the signal was lost, for each `signal_loss`. `LOSS_REASONS` has each in words."""
