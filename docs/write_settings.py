"""Prints the reference of settings: `make docs`."""

import json
import math
from itertools import groupby
from typing import Literal, get_args, get_origin

from rtresp.profile import PROFILE_VERSION, Profile, built_in_profiles
from rtresp.source import CHANNELS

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


def page():
    lines = [HEAD]
    for table, group in groupby(rows(), key=lambda row: row[0]):
        lines += [f"## {table.replace('_', ' ').capitalize()}", ""]
        lines += ["| Setting | Default | Range | Meaning |", "|---|---|---|---|"]
        lines += [*(row for _, row in group), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
