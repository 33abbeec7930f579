"""`rtresp listen`: print what an engine publishes."""

import logging
import math
import time
from typing import Annotated

from rtresp.bus import DEFAULT_ENDPOINT, Notice, Subscriber
from rtresp.bus.wire import SCHEMA_VERSION
from rtresp.cli import options, signals
from rtresp.cli.output import json_line, write_lines
from rtresp.errors import InputError, RtrespError

log = logging.getLogger("rtresp")

_POLL_S = 0.1
_LAST_WORDS_S = 1.0  # after a signal, the longest that what is still arriving gets printed
_HINT_AFTER_S = 5.0


def listen(
    bus: options.Bus = DEFAULT_ENDPOINT,
    topics: options.Topics = None,
    keys: options.Keys = None,
    follow: options.Follow = False,
    timeout: Annotated[
        float | None, options.time_option("--timeout", "Fail after so long a silence.")
    ] = None,
    stages: options.Stages = None,
) -> None:
    """Print what a running engine publishes, as JSON Lines."""
    if timeout is not None and not timeout >= 0.5:
        raise InputError(f"--timeout must be at least 0.5 s, not {timeout:g}")
    leave_at, hinted = math.inf, False

    def stop() -> None:
        nonlocal leave_at
        leave_at = min(leave_at, time.monotonic() + _LAST_WORDS_S)

    chosen = options.parse_topics(topics, stages or ())
    with Subscriber(bus, chosen, keys=keys, follow=follow) as subscriber, signals.stopping(stop):
        while not subscriber.finished and time.monotonic() < leave_at:
            item = subscriber.receive(_POLL_S)
            if isinstance(item, Notice):
                log.warning("%s", item)
            elif item is not None:
                stamp = {"stream": subscriber.stream, "seq": subscriber.seq}
                write_lines([json_line(item, **stamp, schema=SCHEMA_VERSION)])
            elif leave_at < math.inf:
                break
            elif subscriber.silence_s > (timeout or math.inf) and not subscriber.finished:
                raise RtrespError(f"nothing from an engine on {bus} for {timeout:g} s")
            elif not hinted and subscriber.stream is None and subscriber.silence_s > _HINT_AFTER_S:
                hinted = True
                log.info("waiting for an engine on %s", bus)
