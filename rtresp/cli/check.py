"""`rtresp check`: try a new rig, and write its profile."""

import logging
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtresp.analysis.options import Options, PortOptions
from rtresp.cli import board, options
from rtresp.errors import InputError

if TYPE_CHECKING:
    from rtresp.rig.finding import Finding


@options.with_source_options
def check(
    name: Annotated[str, Argument(metavar="serial:PORT", help="The board's port.")],
    given: Options,
    output: Annotated[
        Path, Option("--output", "-o", metavar="TOML", help="The profile to write.")
    ] = Path("rig.toml"),
    force: options.Force = False,
    pressure: Annotated[
        float | None,
        Option("--pressure", metavar="CMH2O", help="Also command this, and see that it follows."),
    ] = None,
    resistor: Annotated[
        float | None,
        Option("--resistor", metavar="R", help="Also measure flow against this, in cmH2O·s/L."),
    ] = None,
    fan: Annotated[
        bool,
        Option("--fan", help="Only measure the fan, with nobody in the mask, and print TUNING."),
    ] = False,
    protocol: Annotated[
        board.ProtocolName | None, Option("--protocol", help="By default it is found.")
    ] = None,
    baud: Annotated[
        int | None, Option("--baud", metavar="N", min=1, help="By default it is found.")
    ] = None,
    dtr: board.Dtr = True,
    rts: board.Rts = True,
) -> None:
    """Check a new rig's link, sensors and pump, and write its profile."""
    from rtresp.analysis.boards import find_board, open_board, prepare_for_board
    from rtresp.recordings.writing import new_files
    from rtresp.rig.checkup import Checkup, check_resistor, check_test_pressure

    if not name.startswith("serial:"):
        raise InputError(f"check is for a port, such as serial:{name}; `rtresp ports` lists them")
    port = PortOptions(name, protocol, baud, dtr, rts)
    if fan:
        if pressure is not None or resistor is not None:
            raise InputError("--fan is a test of its own; leave out --pressure and --resistor")
        _measure_fan(port, given)
        return
    if output.exists() and not force:
        raise InputError(f"{output} exists; give --force to overwrite it")
    if pressure is not None:
        check_test_pressure(pressure, given.over().control)
    if resistor is not None:
        check_resistor(resistor)
    with new_files([output], overwrite=force) as files:
        prepare_for_board(name, given, "direct")
        logging.getLogger("rtresp").info("listening to %s", name)
        port, given = find_board(port, given)
        with open_board(port, given) as (source, setup):
            channels = ", ".join(setup.channels)
            print(f"Found the {port.protocol} protocol at {port.baud} baud, with {channels}.")
            checkup = Checkup(source, setup, _ask)
            is_stated = given.sensors or "sensors" in given.settings
            checkup.measure(setup.profile.sensors if is_stated else None)
            checkup.settle_place(_choose)
            if resistor is not None:
                checkup.try_resistor(resistor)
            if pressure is not None:
                checkup.try_pressure(pressure)
        lines = [line for finding in checkup.findings for line in _lines(finding)]
        profile = given.over().updated(checkup.corrections)
        if port.protocol == "text":
            profile = profile.updated({"rate_hz": setup.rate})
        files[output].write("".join([*(f"# {x}\n" for x in lines), profile.to_toml()]).encode())

    flags = ["--profile", str(output), *board.flags(port, given)]
    failures = sum(finding.outcome == "FAIL" for finding in checkup.findings)
    print("", *lines, "", sep="\n")
    print(
        f"{failures} of {len(checkup.findings)} checks failed." if failures else "No check failed."
    )
    print(f"Wrote {output}. To use it: {shlex.join(['rtresp', 'run', name, *flags])}")
    if failures:
        raise Exit(1)


def _measure_fan(port: PortOptions, given: Options) -> None:
    from rtresp.analysis.boards import find_board, open_board
    from rtresp.rig.fan_sweep import FanSweep

    port, given = find_board(port, given)
    with open_board(port, given) as (source, setup):
        fit = FanSweep(source, setup.profile).measure(_ask, _choose)
    print(
        f"\nThe fan's speed lags by {fit.rise_s:.2f} s, after a delay of {fit.delay_s:.2f} s. "
        f"Its curve fits within {fit.misfit_cmh2o:.2f} cmH2O RMS.",
        "Put this in the sketch, set SENDS_DUTY back to 0, and upload it:\n",
        fit.tuning(),
        sep="\n",
    )


def _ask(instruction: str) -> None:
    """Without anybody at standard input, it goes straight on."""
    print(instruction, "Press Enter to begin.", flush=True)
    if sys.stdin:
        sys.stdin.readline()
    print("Measuring...", flush=True)


def _choose(question: str, answers: Sequence[str]) -> str | None:
    """None for an empty line, or without anybody at standard input."""
    print(question, flush=True)
    while True:
        print(f"Type {' or '.join(answers)}, and press Enter.", flush=True)
        typed = sys.stdin.readline().strip().lower() if sys.stdin else ""
        if not typed or typed in answers:
            return typed or None


def _lines(finding: "Finding") -> list[str]:
    head = f"{finding.outcome}  {finding.name:<16} "
    remedy = [f"{'':<{len(head)}}Remedy: {finding.remedy}"] if finding.remedy else []
    return [head + finding.text, *remedy]
