"""What a reader can be told when a file does not say it."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from rtresp.errors import InputError
from rtresp.recordings.channels import UNITS, unit_factor
from rtresp.source import CHANNELS


@dataclass(frozen=True)
class ReadOptions:
    """What a reader is told about a file that does not say it."""

    rate: float | None = None
    """Samples a second, for input without time."""
    channels: Mapping[str, str] = field(default_factory=dict)
    """From a channel, or "time", to its label or 1-based number in the file; "none" omits it."""
    units: Mapping[str, str] = field(default_factory=dict)
    """From a channel, or "time", to its unit. It beats the unit in the file."""
    encoding: str | None = None
    decimal: str | None = None
    """The decimal mark of a table: "." or ","."""
    needs: str = "flow"
    """The channel that must be there. Pressure with a trigger will do for flow."""
    night: date | str | None = None
    """Which night of a ResMed card: the date of its evening, or "last"."""

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"the rate must be a positive number, not {self.rate:g}")
        for name in self.channels:
            if name not in (known := ("time", *CHANNELS)):
                raise InputError(f"unknown channel {name!r}; choose from {', '.join(known)}")
        for name, unit in self.units.items():
            known_units = UNITS.get("s" if name == "time" else CHANNELS.get(name, ""))
            if known_units is None:
                raise InputError(f"{name!r} takes no unit; give one for time, pressure or flow")
            if unit_factor(name, unit) is None:
                choices = ", ".join(known_units)
                raise InputError(f"unknown unit {unit!r} for {name}; choose from {choices}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"unknown encoding {self.encoding!r}") from None
