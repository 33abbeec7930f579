"""Opens a board on a serial port, and resolves the settings against it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rtresp.analysis.opening import EVERY_TOPIC, SERIAL
from rtresp.analysis.options import Options
from rtresp.errors import InputError
from rtresp.plugins import load_stages
from rtresp.setup import Setup

if TYPE_CHECKING:
    from firmware_bridge.source import SerialSource

_USUAL_RATE_HZ = 200.0


@contextmanager
def open_board(
    port: str, given: Options, protocol: str | None = None, baud: int | None = None
) -> "Iterator[tuple[SerialSource, Setup]]":
    """Open a serial port. Carriers that the user chose go to the pump; else the board's count."""
    from firmware_bridge.source import DEFAULT_BAUD, SerialSource

    if given.channels or given.units or given.encoding or given.decimal:
        raise InputError(
            "--channel, --unit, --encoding and --decimal are for files; "
            "scale a board's readings with a setting such as --set flow.scale=0.016667"
        )
    asked = given.over()
    with SerialSource(
        port.removeprefix(SERIAL),
        protocol=protocol or "binary",
        baud=baud or DEFAULT_BAUD,
        rate=asked.rate_hz,
        limits=asked.control,
    ) as source:
        has_chosen = asked.oscillometry.carriers_hz is not None
        profile = asked if has_chosen else asked.updated(source.settings)
        setup = Setup(profile, source.rate, source.channels, EVERY_TOPIC, load_stages(given.stages))
        if has_chosen:
            source.tune(setup.carriers_hz)
        yield source, setup


def prepare_for_board(port: str, given: Options, transport: str) -> None:
    """Compile before the port is opened, since a board samples from then on.

    Only the board can tell its rate and channels, but the kernels are the same for all.
    """
    from rtresp.live import prepare

    profile = given.over().updated({"oscillometry.carriers_hz": [5.0]})
    port, stages = port.removeprefix(SERIAL), load_stages(given.stages)
    if "://" in port or os.access(port, os.R_OK | os.W_OK):  # or else it should fail at once
        prepare(
            Setup(profile, _USUAL_RATE_HZ, ("pressure", "flow"), EVERY_TOPIC, stages), transport
        )
