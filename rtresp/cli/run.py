"""`rtresp run`: run live and publish."""

import gc
import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Annotated

import typer

from rtresp.analysis.options import Options, PortOptions
from rtresp.bus import DEFAULT_ENDPOINT, Publisher
from rtresp.cli import board, options, progress, signals
from rtresp.cli.report_options import ReportFile, warnings_for
from rtresp.cli.stream_options import StreamOptions, with_stream_options
from rtresp.errors import InputError
from rtresp.messages import DEFAULT_TOPICS
from rtresp.source import Source

log = logging.getLogger("rtresp")


@options.with_source_options
@with_stream_options
def run(
    name: Annotated[
        str, typer.Argument(metavar="SOURCE", help="serial:PORT, sim:SCENARIO or a file.")
    ],
    given: Options,
    stream: StreamOptions,
    protocol: board.Protocol = None,
    baud: board.Baud = None,
    dtr: board.Dtr = True,
    rts: board.Rts = True,
    bus: options.Bus = DEFAULT_ENDPOINT,
    keys: options.Keys = None,
    accept_commands: Annotated[
        bool, typer.Option("--accept-commands", help="Take commands from the bus.")
    ] = False,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the target here, and resume it after a restart."),
    ] = None,
    speed: options.Speed = "1",
    wait_for: Annotated[
        int, typer.Option(metavar="N", min=0, help="Begin once so many have subscribed.")
    ] = 0,
) -> None:
    """Run live and publish every topic on the bus."""
    given = replace(given, breathing=stream.breathing)
    printed = options.parse_topics(
        stream.topics,
        given.stages,
        DEFAULT_TOPICS | {"intervention"} if stream.jsonl else frozenset({"event", "intervention"}),
    )
    pace = options.parse_speed(speed)
    if state and not (accept_commands or stream.policy_name):
        raise InputError("--state keeps a controller's target; give --control or --accept-commands")
    with signals.ending_at_once(), ExitStack() as stack:
        from rtresp.analysis.boards import open_board, prepare_for_board
        from rtresp.analysis.opening import EVERY_TOPIC
        from rtresp.cli.output import Printer
        from rtresp.cli.spool import spooled
        from rtresp.cli.summary import Adviser, conclude
        from rtresp.control import Therapy
        from rtresp.control.limiter import SILENCE_S
        from rtresp.control.remote import BedsideDesk, RemoteTherapy
        from rtresp.live.state_file import StateFile
        from rtresp.live.systemd import Supervisor

        was_told_to_stop = Event()
        # First, so that the board is at its safe pressure before any reader is waited for.
        out = stack.enter_context(spooled(was_told_to_stop.is_set))
        warnings = stack.enter_context(warnings_for(stream.report))
        new_policy = stream.load_policy()
        state_file = stack.enter_context(StateFile(state)) if state else None
        source: Source
        patience_s = SILENCE_S
        port = PortOptions(name, protocol, baud, dtr, rts)
        if is_board := board.is_meant(port):
            from firmware_bridge.source import CONTROLLER_PATIENCE_S

            prepare_for_board(name, given, stream.transport)
            source, setup = stack.enter_context(open_board(port, given))
            if pace not in (1, None):
                log.warning("a board sets its own pace, so --speed is ignored")
            pace, patience_s = None, CONTROLLER_PATIENCE_S
        else:
            is_steered = accept_commands or bool(new_policy)
            source, setup = stream.open_source(name, given, EVERY_TOPIC, at_minimum=is_steered)
        if setup.unfit_warning:  # the summary says so too, but a night from now
            log.warning("%s", setup.unfit_warning)
        named = stream.policy_name or ("on the bus" if accept_commands else None)
        reporter = ReportFile(
            stream.report, source, setup, stream.reference, given, warnings, named
        )
        limits = setup.profile.control
        therapy: Therapy | None = None
        desk: BedsideDesk | RemoteTherapy | None = None
        if new_policy:
            deadline_s = SILENCE_S if stream.policy else None  # a user's policy might hang
            therapy = Therapy(limits, new_policy(), deadline_s=deadline_s)
            desk = BedsideDesk(therapy) if accept_commands else None
        elif accept_commands:
            therapy = desk = RemoteTherapy(limits, patience_s=patience_s)
        if therapy and state_file and (earlier := state_file.load()):
            therapy.resume(earlier)
            log.info("resuming therapy at %.1f cmH2O, from %s", therapy.resuming_cmh2o, state)
        # Bound now, so that subscribers connect while the kernels load.
        publisher = stack.enter_context(Publisher(bus, keys=keys, commands=desk))
        runner = stream.runner(reporter.source, setup, therapy, pace)
        stack.enter_context(runner)
        gc.freeze()  # a collection that searched all that is loaded would hold a sample for 80 ms
        stack.enter_context(signals.stopping(runner.stop, was_told_to_stop.set))
        # A file or a simulation can wait for a reader that is far behind, and so lose no line.
        out.waits_while = lambda: not (is_board or runner.stopped)
        waiting = f", once {wait_for} subscribed" if wait_for > publisher.subscribers else ""
        log.info("publishing on %s%s", publisher.endpoint, waiting)
        streaming = stack.enter_context(ExitStack())
        supervisor = streaming.enter_context(Supervisor())

        def is_done_waiting() -> bool:
            supervisor.beat()
            return runner.stopped

        publisher.wait_for(wait_for, give_up=is_done_waiting)

        printer, status = Printer(printed, jsonl=stream.jsonl), progress.LiveStatus()
        adviser = Adviser()
        streaming.enter_context(progress.showing(status.text))
        for messages in runner:
            reporter.add(messages)
            publisher.publish(completed := reporter.completed(messages))
            supervisor.beat()
            # On the way back up the file stays as it is, in case this run is cut short too.
            if state_file and therapy and not therapy.resuming_cmh2o:
                state_file.keep(therapy.target)
            status.add(messages)
            adviser.add(messages)
            printer.print(completed)
            if out.failure and not (is_board and therapy):
                runner.stop()  # subscribers still get their closed events and summary
        streaming.close()
        publisher.close()
        conclude(reporter.record(), name, source, runner.targets, jsonl=stream.jsonl)
        reporter.write(name, failed=bool(therapy and therapy.failure))
    if out.has_lost_output or (therapy and therapy.failure):
        raise typer.Exit(1)
