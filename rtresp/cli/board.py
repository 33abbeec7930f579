"""The flags for `serial:PORT`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from rtresp.analysis.options import Options
from rtresp.errors import InputError


class ProtocolName(StrEnum):
    binary = "binary"
    text = "text"


Protocol = Annotated[
    ProtocolName | None, Option("--protocol", help="Of a serial port; by default binary.")
]
Baud = Annotated[
    int | None, Option("--baud", metavar="N", min=1, help="Of a serial port; by default 115200.")
]
Dtr = Annotated[bool, Option("--dtr/--no-dtr", help="Assert a serial port's DTR line.")]
Rts = Annotated[bool, Option("--rts/--no-rts", help="Assert a serial port's RTS line.")]


def is_meant(
    name: str, protocol: ProtocolName | None, baud: int | None, dtr: bool, rts: bool
) -> bool:
    """Whether the source `name` is a serial port. Refuses a port's options on anything else."""
    if name.startswith("serial:"):
        return True
    if protocol or baud:
        raise InputError(f"--protocol and --baud are for a port, given as serial:{name}")
    if not (dtr and rts):
        raise InputError(f"--no-dtr and --no-rts are for a port, given as serial:{name}")
    return False


def flags(protocol: str, baud: int, dtr: bool, rts: bool, given: Options) -> list[str]:
    """Those that open this board again, beside its profile."""
    from firmware_bridge.source import DEFAULT_BAUD

    pairs = [("--protocol", protocol)] * (protocol != ProtocolName.binary)
    pairs += [("--baud", str(baud))] * (baud != DEFAULT_BAUD)
    pairs += [("--channel", f"{name}={label}") for name, label in given.channels.items()]
    pairs += [("--unit", f"{name}={unit}") for name, unit in given.units.items()]
    lines = ["--no-dtr"] * (not dtr) + ["--no-rts"] * (not rts)
    return [word for pair in pairs for word in pair] + lines
