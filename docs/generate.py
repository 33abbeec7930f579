"""Writes the parts of the manual that come from the code: `make docs`."""

import ast
import inspect
import json
import math
import re
import tomllib
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args, get_origin

from rtresp.profile import PROFILE_VERSION, Profile, built_in_profiles
from rtresp.source import CHANNELS

DOCS = Path(__file__).parent
ROOT = DOCS.parent
PUBLIC = (
    "rtresp",
    "rtresp.control",
    "rtresp.bus",
    "rtresp.live",
    "rtresp.recordings",
    "simulators",
)

HEAD = f"""\
# Settings

A profile is a TOML file that holds the settings which differ from these defaults. Give it with
`--profile`, or one setting with `--set KEY=VALUE`; in Python, `Profile().updated({{KEY: VALUE}})`.

```toml
version = {PROFILE_VERSION}
sensors = "device"
flow.skew_s = 0.002

[control]
min_cmh2o = 6
```

Built in: {", ".join(f"`{name}`" for name in built_in_profiles())}.

`CHANNEL` is one of {", ".join(f"`{name}`" for name in CHANNELS)}. A reading becomes
`sign × scale × (raw − offset)`. This page is written by `make docs`.
"""


def allowed(field):
    if get_origin(field.type) is Literal:
        return ", ".join(map(str, get_args(field.type)))
    low, high = field.metadata["range"]
    return f"{low:g} to {high:g}" if math.isfinite(low) and math.isfinite(high) else ""


def rows():
    for key, value, field in Profile().walk():
        table, _, name = key.rpartition(".")
        if table in CHANNELS:
            if table != "flow":
                continue
            table, key = "channels", f"CHANNEL.{name}"
        default = "" if value is None else json.dumps(value).strip('"')
        yield (
            table or "rig",
            f"| `{key}` | {default} | {allowed(field)} | {field.metadata['doc']} |",
        )


def settings_page():
    lines = [HEAD]
    for table, group in groupby(rows(), key=lambda row: row[0]):
        lines += [f"## {table.replace('_', ' ').capitalize()}", ""]
        lines += ["| Setting | Default | Range | Meaning |", "|---|---|---|---|"]
        lines += [*(row for _, row in group), ""]
    return "\n".join(lines)


def api_page():
    lines = [
        "# Python API\n",
        "These are the public names. [The library](library.md) and [plug-ins](plugins.md) show",
        "them in use, and `help(NAME)` says more. This page is written by `make docs`.",
    ]
    for package in map(import_module, PUBLIC):
        lines += [f"\n## `{package.__name__}`\n", "| Name | What it is |", "|---|---|"]
        for name in package.__all__:
            value = getattr(package, name)
            is_described = callable(value) and value.__module__.startswith(PUBLIC)
            text = is_described and first_paragraph(inspect.getdoc(value))
            if inspect.ismodule(value):
                text = first_paragraph(value.__doc__)
            lines.append(f"| `{name}` | {text or plain(value)} |")
    return "\n".join(lines) + "\n"


def first_paragraph(text):
    return " ".join((text or "").partition("\n\n")[0].split()).replace("|", "\\|")


def plain(value):
    options = [getattr(each, "__name__", repr(each)) for each in get_args(value)]
    return f"One of {', '.join(options)}" if options else f"`{value!r}`"


def layers():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    (contract,) = settings["tool"]["importlinter"]["contracts"]
    return [name for layer in contract["layers"] for name in layer.split(" | ")]


def module_table():
    lines = ["| Package or module | Job | Modules in it |", "|---|---|---|"]
    for name in [*layers(), "rtresp.source"]:
        path = ROOT / name.replace(".", "/")
        head = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        job = first_paragraph(ast.get_docstring(ast.parse(head.read_text())))
        inside = sorted(each.relative_to(path).with_suffix("") for each in path.rglob("*.py"))
        names = [".".join(each.parts).removesuffix(".__init__") for each in inside]
        listed = ", ".join(f"`{each}`" for each in names if each != "__init__")
        lines.append(f"| `{name}` | {job} | {listed} |")
    return "\n".join(lines)


def pages():
    """The text that each generated page should have."""
    architecture = (DOCS / "architecture.md").read_text()
    table = re.compile(r"^\| Package or module \|.*?(?=\n\n)", re.MULTILINE | re.DOTALL)
    return {
        DOCS / "settings.md": settings_page(),
        DOCS / "api.md": api_page(),
        DOCS / "architecture.md": table.sub(lambda _: module_table(), architecture),
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
