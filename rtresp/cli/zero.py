"""`rtresp zero`: measure the sensors' offsets at rest."""

import logging
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtresp.analysis.options import Options, PortOptions
from rtresp.cli import board, options
from rtresp.errors import InputError


@options.with_source_options
def zero(
    name: Annotated[str, Argument(metavar="SOURCE", help="serial:PORT or a recording's path.")],
    given: Options,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="TOML", help="By default standard output.")
    ] = None,
    force: options.Force = False,
    duration: Annotated[float, options.time_option("--duration", "How long to measure.")] = 5.0,
    protocol: board.Protocol = None,
    baud: board.Baud = None,
    dtr: board.Dtr = True,
    rts: board.Rts = True,
) -> None:
    """Make a profile with the sensors' offsets, measured with blower and pump off."""
    from rtresp.analysis.boards import open_board
    from rtresp.analysis.opening import open_source
    from rtresp.recordings.writing import new_files
    from rtresp.rig.zeroing import measure_zeros
    from rtresp.source import Source

    if not 1 <= duration <= 600:
        raise InputError(f"--duration must be from 1 to 600 seconds, not {duration:g}")
    if output and output.exists() and Path(name).exists() and output.samefile(name):
        raise InputError(f"{output} is the recording; choose another output")
    if output and output.exists() and not force:
        raise InputError(f"{output} exists; give --force to overwrite it")
    port = PortOptions(name, protocol, baud, dtr, rts)
    with ExitStack() as stack:
        source: Source
        if board.is_meant(port):
            source, setup = stack.enter_context(open_board(port, given))
            logging.getLogger("rtresp").info("measuring for %g s; keep the rig still", duration)
        else:
            source, setup = open_source(name, given, duration=duration)
        zeros = measure_zeros(source, setup.profile, duration)

    notes = [f"{channel}: {each}" for channel, each in zeros.items()]
    offsets = {f"{channel}.offset": each.offset for channel, each in zeros.items()}
    profile = given.over().updated(offsets)
    text = "".join(f"# {note}\n" for note in notes) + profile.to_toml()
    if output is None:
        sys.stdout.write(text)
        return
    with new_files([output], overwrite=force) as files:
        files[output].write(text.encode())
    print(*notes, f"Wrote {output}", sep="\n", file=sys.stderr)
