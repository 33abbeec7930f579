"""The three questions that a model can answer."""

from dataclasses import dataclass
from importlib import import_module

from rtresp.errors import InputError


@dataclass(frozen=True)
class Task:
    rows: str
    """What is classified, in the plural."""
    positive: str
    negative: str
    channels: tuple[str, ...]
    """What a recording needs to be trained on."""
    _module: str
    _constant: str

    @property
    def features(self) -> tuple[str, ...]:
        # Imported on first use: the modules that compute features also load models.
        return tuple(getattr(import_module(f"rtresp.classify.{self._module}"), self._constant))


TASKS = {
    "ifl": Task("breaths", "limited", "not limited", ("flow", "pes"), "ifl", "FEATURES"),
    "hypopnea_pes": Task(
        "hypopneas", "obstructive", "central", ("flow", "pes"), "hypopnea", "PES_FEATURES"
    ),
    "hypopnea_flow": Task(
        "hypopneas", "obstructive", "central", ("flow",), "hypopnea", "FLOW_FEATURES"
    ),
}


def find_task(name: str) -> Task:
    if name not in TASKS:
        raise InputError(f"unknown task {name!r}; choose from {', '.join(TASKS)}")
    return TASKS[name]
