"""The three questions that a model can answer."""

from dataclasses import dataclass
from importlib import import_module

from rtresp.errors import InputError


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
        # Imported on first use: the module that computes a breath's features also loads models.
        home = "hypopnea_features" if self.is_annotated else "ifl"
        return tuple(getattr(import_module(f"rtresp.classify.{home}"), self._features))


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
