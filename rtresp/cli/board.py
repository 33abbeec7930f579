"""The options for `serial:PORT`, and how they become a source with its setup."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtresp.cli.options import SourceOptions
from rtresp.errors import InputError
from rtresp.messages import TOPICS

if TYPE_CHECKING:
    from firmware_bridge.source import SerialSource
    from rtresp.setup import Setup

_PREFIX = "serial:"
_USUAL_RATE_HZ = 200.0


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
    if name.startswith(_PREFIX):
        return True
    if protocol or baud:
        raise InputError(f"--protocol and --baud are for a port, given as serial:{name}")
    return False


def prepare_for(name: str, given: SourceOptions, transport: str) -> None:
    """Compile before the port is opened, since a board samples from then on.

    Only the board can tell its rate and channels, but the kernels are the same for all.
    """
    from rtresp.live import prepare
    from rtresp.profile import Profile
    from rtresp.setup import Setup

    profile = given.over(Profile()).updated({"oscillometry.carriers_hz": [5.0]})
    port = name.removeprefix(_PREFIX)
    if "://" in port or os.access(port, os.R_OK | os.W_OK):  # or else it should fail at once
        prepare(Setup(profile, _USUAL_RATE_HZ, ("pressure", "flow"), frozenset(TOPICS)), transport)


@contextmanager
def opened(
    name: str, given: SourceOptions, protocol: ProtocolName | None, baud: int | None
) -> "Iterator[tuple[SerialSource, Setup]]":
    """Open `serial:PORT`. Carriers that the user chose go to the pump; else the board's count."""
    from firmware_bridge.source import DEFAULT_BAUD, SerialSource
    from rtresp.profile import Profile
    from rtresp.setup import Setup

    if given.channels or given.units or given.encoding or given.decimal:
        raise InputError(
            "--channel, --unit, --encoding and --decimal are for files; "
            "scale a board's readings with a setting such as --set flow.scale=0.016667"
        )
    asked = given.over(Profile())
    with SerialSource(
        name.removeprefix(_PREFIX),
        protocol=protocol or ProtocolName.binary,
        baud=baud or DEFAULT_BAUD,
        rate=asked.rate_hz,
        limits=asked.control,
    ) as source:
        has_chosen = asked.oscillometry.carriers_hz is not None
        profile = asked if has_chosen else asked.updated(source.settings)
        setup = Setup(profile, source.rate, source.channels, frozenset(TOPICS))
        if has_chosen:
            source.tune(setup.carriers_hz)
        yield source, setup
