"""Messages for the tests of the monitor."""

from functools import cache

import numpy as np

from rtresp import Engine
from rtresp.control import Command
from rtresp.messages import TOPICS, Status
from rtresp.view.monitor_history import History
from tests.signals import breathing, clock, during, oscillated


def analysed(**channels):
    engine = Engine(rate=50, channels=channels, topics=TOPICS)
    return engine.push(**channels), engine.finish()


@cache
def into_an_apnea():
    """The messages of 100 s that end in an obstructive apnea, and those that close the stream."""
    t = clock(100, 50)
    apnea = during(t, 80, 101)
    return analysed(**oscillated(t, breathing(t) * ~apnea, {5: np.where(apnea, 50 - 30j, 10)}))


def history_of(messages):
    history = History()
    for message in messages:
        history.add(message)
    return history


def steered(therapy, seconds, target=None):
    """What an engine publishes in these seconds, with a controller that asks for `target`."""
    for t in seconds:
        yield therapy.pass_on(Status(t, 0, 8, True))
        if target:
            therapy.submit(Command(t, target, "obstructive apnea"))
        yield from filter(None, [therapy.step()])
