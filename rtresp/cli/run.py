"""`rtresp run`: run live and publish."""

import logging
from contextlib import ExitStack
from typing import Annotated

import typer

from rtresp.bus import DEFAULT_ENDPOINT, Publisher
from rtresp.cli import options, signals
from rtresp.messages import DEFAULT_TOPICS, TOPICS

log = logging.getLogger("rtresp")


def run(
    name: Annotated[
        str, typer.Argument(metavar="SOURCE", help="sim:SCENARIO or a recording's path.")
    ],
    bus: options.Bus = DEFAULT_ENDPOINT,
    speed: options.Speed = "1",
    wait_for: Annotated[
        int, typer.Option(metavar="N", min=0, help="Begin once so many have subscribed.")
    ] = 0,
    jsonl: options.Jsonl = False,
    topics: options.Topics = None,
    profiles: options.Profiles = None,
    assignments: options.Assignments = None,
    fot: options.Fot = None,
    sensors: options.Sensors = None,
    rate: options.Rate = None,
    channels: options.Channels = None,
    units: options.Units = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    block: options.BlockSize = None,
    transport: options.Transport = options.TransportName.threads,
) -> None:
    """Run live and publish every topic on the bus."""
    printed = options.parse_topics(topics, DEFAULT_TOPICS if jsonl else frozenset({"event"}))
    pace = options.parse_speed(speed)
    with signals.ending_at_once(), ExitStack() as stack:
        # Bound first, so that subscribers connect while the kernels load.
        publisher = stack.enter_context(Publisher(bus))

        from rtresp.cli.output import Printer
        from rtresp.cli.summary import print_summary, warn_if_unusable
        from rtresp.live import Runner

        source, setup = options.open_source(
            name,
            profiles=profiles,
            assignments=assignments,
            fot=fot,
            sensors=sensors,
            rate=rate,
            channels=channels,
            units=units,
            encoding=encoding,
            decimal=decimal,
            duration=duration,
            seed=seed,
            topics=TOPICS,
        )
        runner = Runner(
            source, setup, transport=transport, block=block, speed=pace, duration_s=duration
        )
        stack.enter_context(runner)
        stack.enter_context(signals.stopping(runner.stop))
        waiting = f", once {wait_for} subscribed" if wait_for > publisher.subscribers else ""
        log.info("publishing on %s%s", publisher.endpoint, waiting)
        publisher.wait_for(wait_for, give_up=lambda: runner.stopped)

        printer = Printer(printed, jsonl=jsonl)
        for messages in runner:
            publisher.publish(messages)
            try:
                printer.print(messages)
            except BrokenPipeError:  # subscribers still get their closed events and summary
                runner.stop()
        publisher.close()
        assert printer.summary
        if jsonl:
            warn_if_unusable(printer.summary)
        else:
            print_summary(printer.summary, name)
