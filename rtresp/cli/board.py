"""The flags for `serial:PORT`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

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


def is_meant(name: str, protocol: ProtocolName | None, baud: int | None) -> bool:
    """Whether the source `name` is a serial port. Refuses a port's options on anything else."""
    if name.startswith("serial:"):
        return True
    if protocol or baud:
        raise InputError(f"--protocol and --baud are for a port, given as serial:{name}")
    return False
