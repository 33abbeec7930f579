"""Opens a board on a serial port, and resolves the settings against it."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rtresp.analysis.opening import EVERY_TOPIC, SERIAL
from rtresp.analysis.options import Options, PortOptions
from rtresp.errors import InputError
from rtresp.plugins import load_stages
from rtresp.recordings.writing import profile_beside
from rtresp.setup import Setup

if TYPE_CHECKING:
    from firmware_bridge.source import SerialSource

_USUAL_RATE_HZ = 200.0


@contextmanager
def open_board(port: PortOptions, given: Options) -> "Iterator[tuple[SerialSource, Setup]]":
    """Open a serial port. Carriers that the user chose go to the pump; else the board's count."""
    from firmware_bridge.source import DEFAULT_BAUD, SerialSource

    if given.encoding or given.decimal:
        raise InputError("--encoding and --decimal are for files")
    if given.breathing:
        raise InputError("--breathing is for a simulation; give it to `rtresp simulate --pty`")
    device = port.name.removeprefix(SERIAL)
    if (beside := profile_beside(Path(device))).is_file():
        logging.getLogger("rtresp").info("using the settings in %s", beside)
        given = replace(given, profiles=[beside, *given.profiles])
    asked = given.over()
    with SerialSource(
        device,
        protocol=port.protocol or "binary",
        baud=port.baud or DEFAULT_BAUD,
        rate=asked.rate_hz,
        limits=asked.control,
        columns=given.channels,
        units=given.units,
        pressure=asked.pressure,
        dtr=port.dtr,
        rts=port.rts,
    ) as source:
        has_chosen = asked.oscillometry.carriers_hz is not None
        profile = asked if has_chosen else asked.updated(source.settings)
        setup = Setup(profile, source.rate, source.channels, EVERY_TOPIC, load_stages(given.stages))
        if has_chosen:
            source.tune(setup.carriers_hz)
        yield source, setup


def find_board(port: PortOptions, given: Options) -> tuple[PortOptions, Options]:
    """Listen for a port's protocol and baud. The options gain a text board's rate, if unknown."""
    from firmware_bridge.port import ModemLines
    from firmware_bridge.probe import probe

    lines = ModemLines(port.dtr, port.rts)
    found = probe(port.name.removeprefix(SERIAL), port.baud, given.reading(), lines)
    if port.protocol not in (None, found.protocol):
        raise InputError(f"{port.name} speaks the {found.protocol} protocol; leave out --protocol")
    port = replace(port, protocol=found.protocol, baud=found.baud)
    return port, given if given.over().rate_hz else replace(given, rate=found.rate)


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
