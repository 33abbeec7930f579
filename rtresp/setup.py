"""A profile resolved against one stream: all that is needed to build the stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

from rtresp.errors import InputError
from rtresp.messages import DEFAULT_TOPICS, check_topics
from rtresp.profile import Profile
from rtresp.source import CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ

_DEFAULT_CARRIERS_HZ = (5.0, 20.0)
_MIN_SAMPLES_PER_CYCLE = 2.5
_MIN_CARRIER_SPACING_HZ = 3.0


@dataclass(frozen=True)
class Setup:
    profile: Profile
    rate: float
    """Samples a second."""
    channels: tuple[str, ...]
    topics: frozenset[str] = DEFAULT_TOPICS
    """The messages that somebody wants."""

    def __post_init__(self) -> None:
        if not MIN_RATE_HZ <= self.rate <= MAX_RATE_HZ:
            raise InputError(
                f"the sample rate is {self.rate:g} Hz; it must be from {MIN_RATE_HZ:g} "
                f"to {MAX_RATE_HZ:g} Hz"
            )
        check_topics(self.topics)
        self._check_channels()
        self._check_carriers()

    @property
    def has_flow(self) -> bool:
        """False for Reisch's rig, which has only pressure and the pump's trigger."""
        return "flow" in self.channels

    @property
    def main_channel(self) -> str:
        """The channel without which there is no usable signal."""
        return "flow" if self.has_flow else "pressure"

    @cached_property
    def carriers_hz(self) -> tuple[float, ...]:
        """The carriers to expect in the signal, lowest first."""
        chosen = self.profile.oscillometry.carriers_hz
        if chosen is None:
            chosen = tuple(hz for hz in _DEFAULT_CARRIERS_HZ if self._can_carry(hz))
        return tuple(sorted(chosen))

    def to_table(self) -> dict[str, Any]:
        """Plain values, for another process or a log."""
        return {
            "profile": self.profile.to_table(),
            "rate": self.rate,
            "channels": list(self.channels),
            "topics": sorted(self.topics),
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        profile = Profile().updated(table["profile"])
        return cls(profile, table["rate"], tuple(table["channels"]), frozenset(table["topics"]))

    def _can_carry(self, hz: float) -> bool:
        # A rate taken from time stamps may fall a hair short of the nominal one.
        return hz * _MIN_SAMPLES_PER_CYCLE <= self.rate * 1.001

    def _check_channels(self) -> None:
        for name in self.channels:
            if name not in CHANNELS:
                raise InputError(f"unknown channel {name!r}; choose from {', '.join(CHANNELS)}")
        if not self.has_flow and not {"pressure", "trigger"} <= set(self.channels):
            raise InputError("the input needs a flow channel, or pressure with the pump's trigger")
        if self.profile.sensors == "device" and not {"pressure", "flow"} <= set(self.channels):
            raise InputError("sensors at the device need both pressure and flow")

    def _check_carriers(self) -> None:
        for hz in self.carriers_hz:
            if not self._can_carry(hz):
                raise InputError(
                    f"a {hz:g} Hz carrier needs at least {hz * _MIN_SAMPLES_PER_CYCLE:g} samples "
                    f"a second, and the input has {self.rate:g}"
                )
        if any(b - a < _MIN_CARRIER_SPACING_HZ for a, b in pairwise(self.carriers_hz)):
            raise InputError(f"carriers must be at least {_MIN_CARRIER_SPACING_HZ:g} Hz apart")
        if not self.has_flow and not self.carriers_hz:
            raise InputError("a rig without flow needs a carrier")
