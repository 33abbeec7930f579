"""The flags for `serial:PORT`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from rtresp.analysis.options import Options, PortOptions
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


def is_meant(port: PortOptions) -> bool:
    """Whether the source is a serial port. Refuses a port's options on anything else."""
    if port.name.startswith("serial:"):
        return True
    if port.protocol or port.baud:
        raise InputError(f"--protocol and --baud are for a port, given as serial:{port.name}")
    if not (port.dtr and port.rts):
        raise InputError(f"--no-dtr and --no-rts are for a port, given as serial:{port.name}")
    return False


def flags(port: PortOptions, given: Options) -> list[str]:
    """Those that open this board again, beside its profile. It must have been found."""
    from firmware_bridge.source import DEFAULT_BAUD

    pairs = [("--protocol", str(port.protocol))] * (port.protocol != ProtocolName.binary)
    pairs += [("--baud", str(port.baud))] * (port.baud != DEFAULT_BAUD)
    pairs += [("--channel", f"{name}={label}") for name, label in given.channels.items()]
    pairs += [("--unit", f"{name}={unit}") for name, unit in given.units.items()]
    lines = ["--no-dtr"] * (not port.dtr) + ["--no-rts"] * (not port.rts)
    return [word for pair in pairs for word in pair] + lines
