"""Prints, as JSON, what the rtresp on the path offers. The argument is the released tree.

The names are those that the release exported in `__all__` or showed in its docs.
"""

import ast
import inspect
import json
import pkgutil
import re
import sys
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

from typer.main import get_command

from rtresp import Profile
from rtresp.cli import app
from rtresp.messages import CAUSES, KINDS, TOPICS
from rtresp.profile import built_in_profiles
from simulators import Scenario, built_in_scenarios
from simulators.board import BoardSettings

PACKAGES = "(?:rtresp|simulators|firmware_bridge)"
NAMED_IN_PROSE = [
    *("rtresp.classify.ifl:FEATURES", "rtresp.classify.ifl:FlowHistory"),
    *("rtresp.scoring:score_events", "rtresp.scoring:Score", "rtresp.errors:RtrespError"),
    "simulators.simulation:Patient",
]


def released_names(tree):
    yield from NAMED_IN_PROSE
    yield from (f"rtresp.messages:{name}" for name in ("Samples", "Impedance", "ChangePoint"))
    yield from (f"rtresp.messages:{name}" for name in ("Breath", "Shape", "Event", "Pressure"))
    yield from (f"rtresp.messages:{name}" for name in ("Status", "Summary"))
    for page in [*tree.glob("*.md"), *tree.glob("docs/*.md")]:
        text = page.read_text()
        for module, names in re.findall(rf"^from ({PACKAGES}\S*) import (.*)", text, re.MULTILINE):
            yield from (f"{module}.{name}" for name in names.split(", "))
        yield from re.findall(rf"`({PACKAGES}\.(?!h`)[\w.]+)", text)
    for path in tree.rglob("*.py"):
        module = ".".join(path.relative_to(tree).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.parse(path.read_text()).body:
            target = ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else None
            if target in ("__all__", "_HOMES") and not isinstance(node.value, ast.Call):
                yield from (f"{module}:{name}" for name in ast.literal_eval(node.value))


def resolve(name):
    module, _, last = name.replace(":", ".").rpartition(".")
    try:
        return getattr(import_module(module), last)
    except (ImportError, AttributeError):
        return pkgutil.resolve_name(name.replace(":", "."))


def parameters(function):
    """A call keeps working while each parameter keeps its name, its place and any default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"takes {each.name}"
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"takes {each.name} at {place}"
    required = [
        each.name
        for each in inspect.signature(function).parameters.values()
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    yield f"needs {required}"


def facts(name, value):
    yield name
    if value is object.__init__:  # a class without one of its own is made with no arguments
        yield from (f"{name} {fact}" for fact in parameters(lambda self: None))
    elif inspect.isfunction(value):
        yield from (f"{name} {fact}" for fact in parameters(value))
    elif inspect.isclass(value):
        for member in dir(value):
            if member[0] != "_" or member in ("__init__", "__iter__", "__enter__"):
                yield from facts(f"{name}.{member}", getattr(value, member, None))
        if is_dataclass(value):
            yield from (f"{name} has {each.name}" for each in fields(value))


def surface(tree):
    for name in set(released_names(tree)):
        try:
            yield from facts(name, resolve(name))
        except (ImportError, AttributeError):
            continue  # and so it is missed in the comparison
    for name, command in get_command(app).commands.items():
        yield from (f"rtresp {name} {flag}" for each in command.params for flag in each.opts)
    for settings in Profile(), Scenario(), BoardSettings():
        yield from (f"{type(settings).__name__} {key}" for key in settings.to_table())
    yield from (*TOPICS, *KINDS, *CAUSES, *built_in_profiles(), *built_in_scenarios())


if __name__ == "__main__":
    print(json.dumps(sorted(set(surface(Path(sys.argv[1]))))))
