"""The messages that describe the signal: its samples and its impedance."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True, slots=True)
class Samples:
    """A block of the input, scaled to the standard units."""

    topic: ClassVar[str] = "samples"
    t: float
    rate: float
    """Samples a second."""
    channels: dict[str, list[float | None]]
    """One array for each channel. On the bus each is a field of its own, such as `flow`."""


@dataclass(frozen=True, slots=True)
class Impedance:
    """Pressure over flow at one carrier, ten times a second while that carrier is present.

    A carrier is a frequency at which the pump oscillates. A rig with no flow sensor gives the
    pressure's amplitude instead.
    """

    topic: ClassVar[str] = "impedance"
    t: float
    hz: float
    """The carrier's frequency."""
    modulus: float
    """cmH2O·s/L."""
    phase: float
    """Radians; positive for an inertive load."""
    coherence: float | None = None
    """How steadily the flow has followed the pressure for about a second, from 0 to 1. Noise lowers
    it, and so does a load that changes quickly. None in a carrier's first second."""


@dataclass(frozen=True, slots=True)
class ChangePoint:
    """The impedance phase has changed its baseline (f1), amplitude (f2) or rhythm (f3)."""

    topic: ClassVar[str] = "change_point"
    t: float
    detected_at: float
    hz: float
    """The carrier's frequency."""
    score: float
    """Sum of the three features' squared standard scores."""
    f1: float
    """The change of baseline."""
    f2: float
    """The change of amplitude."""
    f3: float
    """The change of rhythm."""
    phase_shift: float = 0.0
    """Radians by which the median phase has moved."""
    modulus_ratio: float = 1.0
    """Mean modulus after the change over that before it. A leak lowers it."""
