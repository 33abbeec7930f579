"""What a subscriber says about the stream itself, in line with the messages."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias


@dataclass(frozen=True, slots=True)
class Lost:
    """`count` messages of the topic `of`, numbered from `first`, cannot be recovered."""

    topic: ClassVar[str] = "lost"
    of: str
    first: int
    count: int

    def __str__(self) -> str:
        last = self.first + self.count - 1
        return f"lost {self.count} of the {self.of} messages (seq {self.first} to {last})"


@dataclass(frozen=True, slots=True)
class Stale:
    """The engine is gone, or gets no samples. Said once for each silence."""

    topic: ClassVar[str] = "stale"
    seconds: float

    def __str__(self) -> str:
        return f"the stream is stale: nothing from the engine for {self.seconds:.1f} s"


@dataclass(frozen=True, slots=True)
class Restart:
    """Another stream follows. Time and event ids begin again, and what was open is void."""

    topic: ClassVar[str] = "restart"
    stream: str

    def __str__(self) -> str:
        return f"the engine has restarted, as stream {self.stream}"


Notice: TypeAlias = Lost | Stale | Restart
