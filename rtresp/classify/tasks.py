"""The three questions that a model can answer, and where each finds its examples."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from rtresp.errors import InputError

if TYPE_CHECKING:
    from rtresp.recordings import Annotation
    from rtresp.setup import Setup
    from rtresp.source import Source


@dataclass(frozen=True)
class Task:
    name: str
    rows: str
    """What is classified, in the plural."""
    positive: str
    negative: str
    channels: tuple[str, ...]
    """What a recording needs to be trained on."""
    _features: str

    @property
    def is_annotated(self) -> bool:
        """Whether labels come from annotations, rather than from Pes."""
        return self.rows == "hypopneas"

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(getattr(self._home, self._features))

    def examples(
        self, source: "Source", setup: "Setup", annotations: "Sequence[Annotation]" = ()
    ) -> Any:
        """A recording's rows of `features`, and their labels."""
        if self.is_annotated:
            return self._home.examples(source, setup, annotations, self.name)
        return self._home.examples(source, setup)

    @property
    def _home(self) -> ModuleType:
        # Imported on first use: the modules that compute features also load models.
        return import_module(f"rtresp.classify.{'hypopnea' if self.is_annotated else 'ifl'}")


_ALL = (
    Task("ifl", "breaths", "limited", "not limited", ("flow", "pes"), "FEATURES"),
    Task("hypopnea_pes", "hypopneas", "obstructive", "central", ("flow", "pes"), "PES_FEATURES"),
    Task("hypopnea_flow", "hypopneas", "obstructive", "central", ("flow",), "FLOW_FEATURES"),
)
TASKS = {task.name: task for task in _ALL}


def find_task(name: str) -> Task:
    if name not in TASKS:
        raise InputError(f"unknown task {name!r}; choose from {', '.join(TASKS)}")
    return TASKS[name]
