"""`rtresp demo`: a simulated night over ZeroMQ, as a subscriber sees it."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Annotated

import typer

from rtresp.bus import Notice, Publisher, Subscriber
from rtresp.cli import options, signals
from rtresp.cli.output import Printer
from rtresp.errors import RtrespError
from rtresp.messages import TOPICS, Event, Summary

log = logging.getLogger("rtresp")

_FREE_PORT = "tcp://127.0.0.1:*"


def demo(
    scenario: Annotated[
        str, typer.Option(metavar="NAME_OR_TOML", help="What to simulate.")
    ] = "scripted",
    speed: options.Speed = "500",
    duration: options.Duration = None,
    seed: options.Seed = None,
    bus: options.Bus = _FREE_PORT,
    transport: options.Transport = options.TransportName.threads,
) -> None:
    """Simulate a night over ZeroMQ, sped up, and print the summary."""
    pace = options.parse_speed(speed)
    with signals.ending_at_once(), ExitStack() as stack:
        publisher = stack.enter_context(Publisher(bus))
        subscriber = stack.enter_context(Subscriber(publisher.endpoint, ["event", "summary"]))

        from rtresp.cli.summary import print_summary
        from rtresp.live import Runner
        from simulators import Simulation

        patient, setup = options.open_source(
            f"sim:{scenario}", duration=duration, seed=seed, topics=TOPICS
        )
        assert isinstance(patient, Simulation)
        runner = stack.enter_context(Runner(patient, setup, transport=transport, speed=pace))
        stack.enter_context(signals.stopping(runner.stop))
        minutes = patient.size / patient.rate / 60
        log.info("simulating %.0f min; publishing on %s", minutes, publisher.endpoint)

        over = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            watched = pool.submit(_watch, subscriber, over)
            watched.add_done_callback(lambda _: runner.stop())
            try:
                for messages in runner:
                    publisher.publish(messages)
            finally:
                publisher.close()
                over.set()
        summary = watched.result()
        print()
        print_summary(summary, f"Simulated patient: {scenario}", patient.truth())


def _watch(subscriber: Subscriber, over: threading.Event) -> Summary:
    """Print each event as it closes. All that the demo shows has come over the bus."""
    printer = Printer(frozenset({Event.topic}), jsonl=False)
    while (item := subscriber.receive(0.3)) is not None or not over.is_set():
        if isinstance(item, Summary):
            return item
        if isinstance(item, Notice):
            log.warning("%s", item)
        elif isinstance(item, Event) and item.state == "closed":
            printer.print([item])
    raise RtrespError("the stream ended without a summary")
