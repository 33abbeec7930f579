"""The table of topics, and how a user's stage adds one."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import ClassVar, TypeAlias, get_args

from rtresp.errors import InputError
from rtresp.messages.breaths import Airway, Breath, Mechanics, Shape
from rtresp.messages.events import Event
from rtresp.messages.signals import ChangePoint, Impedance, Samples
from rtresp.messages.summary import Summary
from rtresp.messages.therapy import Intervention, Pressure, Status


class StageMessage:
    """The base of a message from a user's stage: a dataclass with a `topic` and a field `t`.

    Defining one makes its topic known in this process, to policies and subscribers too.
    """

    __slots__ = ()
    topic: ClassVar[str]
    t: float

    def __init_subclass__(cls) -> None:
        if (topic := vars(cls).get("topic")) is None:
            return
        if not (isinstance(topic, str) and topic.isidentifier() and topic.isascii()):
            raise InputError(f"a topic is a name of letters, digits and underscores, not {topic!r}")
        if topic in TOPICS or topic in _RESERVED_TOPICS:
            raise InputError(f"the topic {topic!r} is taken; choose another")
        STAGE_TOPICS[topic] = cls


class ForeignMessage(SimpleNamespace, StageMessage):
    """A stage's message whose class this process has not loaded. It has the same attributes."""


_BuiltIn: TypeAlias = (
    Samples
    | Impedance
    | ChangePoint
    | Breath
    | Shape
    | Event
    | Pressure
    | Status
    | Summary
    | Mechanics
    | Airway
    | Intervention
)
Message: TypeAlias = _BuiltIn | StageMessage

TOPICS: dict[str, type[Message]] = {kind.topic: kind for kind in get_args(_BuiltIn)}
DENSE_TOPICS = frozenset({"samples", "impedance", "shape"})
DEFAULT_TOPICS = frozenset(TOPICS) - DENSE_TOPICS - {"mechanics", "airway", "intervention"}
"""What a reader gets without asking. A later release adds nothing to it."""
REPLAY_TOPICS = DEFAULT_TOPICS - {"status"}
STAGE_TOPICS: dict[str, type[StageMessage]] = {}
"""Those that users' code has defined in this process."""
EVERY_STAGE = "*"
"""Among a reader's topics, stands for those of every stage of the user's, loaded here or not."""

ADDED_FIELDS = frozenset({"topic", "stream", "seq", "schema"})
"""What the bus and the log add to a message's own fields."""

# The bus's notices, the log's own records, and the command line's word for everything.
_RESERVED_TOPICS = ("lost", "stale", "restart", "setup", "raw", "command", "end", "stage", "all")


def check_topics(topics: Iterable[str]) -> frozenset[str]:
    """Return `topics` as a set, or raise InputError if one does not exist."""
    chosen = frozenset([topics] if isinstance(topics, str) else topics)
    if unknown := sorted(chosen - {*TOPICS, *STAGE_TOPICS, EVERY_STAGE}):
        raise InputError(
            f"unknown topic {unknown[0]!r}; choose from {', '.join([*TOPICS, *STAGE_TOPICS])}, "
            "or load the stage that sends it, as --stage does"
        )
    return chosen
