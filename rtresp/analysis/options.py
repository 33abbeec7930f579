"""What a user may say about reading and analysing a source, in a program or with flags."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rtresp.plugins import StageName, profile_for
from rtresp.profile import Profile, load_profile
from rtresp.source import MAX_RATE_HZ, MIN_RATE_HZ
from rtresp.support.kept_warnings import kept_warnings
from rtresp.support.user_code import absolute_name

if TYPE_CHECKING:  # a remote controller takes these options, and needs no numpy
    from rtresp.recordings import ReadOptions


@dataclass(frozen=True)
class Options:
    """Each field is the flag of that name; `settings` is `--set`."""

    profiles: Sequence[str | Path | Profile] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    fot: Sequence[float] | None = None
    sensors: str | None = None
    rate: float | None = None
    channels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    stages: Sequence[StageName] = ()
    night: date | str | None = None
    breathing: str | Path | None = None
    _read: set[Path] = field(default_factory=set, compare=False, repr=False)
    """The profiles that have had their warning. Copies share it, and workers inherit it."""

    def over(self, profile: Profile | None = None) -> Profile:
        """Apply `profiles`, `settings` and then the other options to `profile` or the defaults."""
        profile = profile_for(self.stages, profile)
        for each in self.profiles:
            if isinstance(each, Profile):
                profile = profile.updated(each.changes())
            else:
                profile = self._load(each, profile)
        flags = {
            "oscillometry.carriers_hz": self.fot,
            "oscillometry.optional": None if self.fot is None else False,
            "sensors": self.sensors,
            "rate_hz": self.rate,
        }
        given = {key: value for key, value in flags.items() if value is not None}
        return profile.updated(self.settings).updated(given)

    def _load(self, name: str | Path, base: Profile) -> Profile:
        """A command reads a profile many times, and warns only the first."""
        path = Path(os.path.realpath(name))
        with kept_warnings(quiet=True) if path in self._read else nullcontext():
            profile = load_profile(name, base)
        self._read.add(path)
        return profile

    def changed(self, settings: Mapping[str, Any]) -> Self:
        return replace(self, settings={**self.settings, **settings})

    def for_files(self) -> Self:
        """Without a rate that the engine does not take: a reader resamples that one."""
        is_resampled = self.rate and self.rate > 0 and not MIN_RATE_HZ <= self.rate <= MAX_RATE_HZ
        return replace(self, rate=None) if is_resampled else self

    def portable(self) -> Self:
        """The same for a worker in another folder."""
        profiles = [
            str(Path(each).resolve()) if isinstance(each, str) and Path(each).is_file() else each
            for each in self.profiles
        ]
        stages = [absolute_name(each) if isinstance(each, str) else each for each in self.stages]
        return replace(self, profiles=profiles, stages=stages)

    def reading(self) -> "ReadOptions":
        from rtresp.recordings import ReadOptions

        rate = self.over().rate_hz
        return ReadOptions(
            rate, self.channels, self.units, self.encoding, self.decimal, night=self.night
        )

    def reading_events(self) -> "ReadOptions":
        """A table of events has columns of its own, but is written as the samples are."""
        from rtresp.recordings import ReadOptions

        return ReadOptions(encoding=self.encoding, decimal=self.decimal, night=self.night)


@dataclass(frozen=True)
class PortOptions:
    """A board's serial port, and how to open it. None is what the user has left open."""

    name: str
    protocol: str | None = None
    baud: int | None = None
    dtr: bool = True
    rts: bool = True
