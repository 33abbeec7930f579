"""What the controller would ask for on the real cards."""

import numpy as np

from bench.real_nights import by_card, studied_nights
from bench.study import table
from rtresp import Engine
from rtresp.control import AutoPap


def targets(night):
    setup = night.setup()
    engine = Engine(
        setup.profile, rate=setup.rate, channels=setup.channels, topics=["status"], policy=AutoPap()
    )
    return [status.target for status in engine.run(night.recording) if status.usable]


def open_loop(short):
    rows = []
    for card, own in by_card(studied_nights(short)).items():
        nights = list(map(targets, own))
        seconds = np.concatenate(nights)
        cmh2o = seconds.mean(), max(map(np.mean, nights)), seconds.max()
        rows.append([card.removeprefix("card-"), *(f"{each:.1f}" for each in cmh2o)])
    return table("Card | Mean target | That of the worst night | Highest target", rows)


STUDIES = {"real_control": open_loop}
