"""A user's stage: how it is named, and what its class may declare. See docs/plugins.md."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, is_dataclass, make_dataclass
from functools import cache
from typing import Any, NoReturn, Self, TypeAlias

from rtresp.errors import InputError
from rtresp.messages import ADDED_FIELDS, StageMessage
from rtresp.profile import Profile
from rtresp.support.schema import Settings
from rtresp.support.user_code import defined_at, load_class

StageName: TypeAlias = "type[Any] | str | Plugin"
"""A stage's class, or `file.py:Class` or `module:Class`."""


@dataclass(frozen=True)
class Plugin:
    """A stage's class with its declarations, read and checked once."""

    build: type[Any]
    name: str
    after: str | None
    """The stage that it follows; None for the end of the chain."""
    settings: type[Settings] | None
    sends: tuple[type[StageMessage], ...]

    @property
    def topics(self) -> frozenset[str]:
        return frozenset(kind.topic for kind in self.sends)

    @classmethod
    def of(cls, build: type[Any]) -> Self:
        def refuse(problem: str) -> NoReturn:
            raise InputError(f"the stage {build.__name__} {problem}{defined_at(build)}")

        if not isinstance(build, type):
            raise InputError(f"give a stage as its class or as file.py:Class, not as {build!r}")
        if not callable(getattr(build, "process", None)):
            refuse("needs a method process(self, block)")
        name = getattr(build, "name", re.sub(r"(?<=[a-z\d])(?=[A-Z])", "_", build.__name__).lower())
        if not (isinstance(name, str) and name.isidentifier()):
            refuse(f"needs a name of letters, digits and underscores, not {name!r}")
        settings = getattr(build, "settings", None)
        if settings is not None:
            if not (_is_own_dataclass(settings) and issubclass(settings, Settings)):
                refuse("needs as its settings a @dataclass(frozen=True) derived from Settings")
            if hasattr(Profile, name):
                refuse(f"cannot keep settings under {name!r}; give it another name")
        sends = getattr(build, "sends", ())
        sends = tuple(sends) if isinstance(sends, list | tuple) else (sends,)
        for kind in sends:
            if not (_is_own_dataclass(kind) and issubclass(kind, StageMessage)):
                refuse(f"can send only a @dataclass derived from StageMessage, not {kind!r}")
            names = {each.name for each in fields(kind)}
            if "t" not in names or names & ADDED_FIELDS or not hasattr(kind, "topic"):
                refuse(
                    f'sends {kind.__name__}, which needs a line topic = "NAME", a field t, '
                    f"and no field called {', '.join(sorted(ADDED_FIELDS))}"
                )
        return cls(build, name, getattr(build, "after", None), settings, sends)


def load_stages(stages: "Iterable[StageName]") -> tuple[Plugin, ...]:
    """Each stage with what it declares. Naming a file runs its code."""
    classes = (load_class(each, "stage") if isinstance(each, str) else each for each in stages)
    return tuple(each if isinstance(each, Plugin) else Plugin.of(each) for each in classes)


def profile_for(stages: "Iterable[StageName]", profile: Profile | None = None) -> Profile:
    """`profile`, or the defaults, with a table for the settings of each stage and of no other."""
    tables: Any = tuple((each.name, each.settings) for each in load_stages(stages) if each.settings)
    kind, profile = _profile_class(tables), profile or Profile()
    if type(profile) is kind:
        return profile
    kept = {each.name for each in fields(kind)} & {each.name for each in fields(profile)}
    return kind(**{name: getattr(profile, name) for name in kept})


@cache
def _profile_class(tables: tuple[tuple[str, type[Settings]], ...]) -> type[Profile]:
    added = [(name, kind, kind()) for name, kind in dict(tables).items()]
    return make_dataclass("Profile", added, bases=(Profile,), frozen=True) if added else Profile


def _is_own_dataclass(kind: object) -> bool:
    """One that only inherits from a dataclass would silently have no fields of its own."""
    return isinstance(kind, type) and is_dataclass(kind) and "__dataclass_fields__" in vars(kind)
