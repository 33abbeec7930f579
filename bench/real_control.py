"""What the controller would ask for on the real cards."""

import numpy as np

from bench.real_nights import by_card, studied_nights
from bench.study import table
from rtresp import Engine
from rtresp.control import AutoPap
from rtresp.recordings.resmed import machine_signal


def targets(night):
    setup = night.setup()
    engine = Engine(
        setup.profile, rate=setup.rate, channels=setup.channels, topics=["status"], policy=AutoPap()
    )
    return [status.target for status in engine.run(night.recording) if status.usable]


def machine_travel(nights):
    """The rises and falls of the machine's own target, in cmH2O an hour."""
    signals = [machine_signal(night.folder, "Press.2s")[1] for night in nights]
    moved = sum(np.nansum(np.abs(np.diff(cmh2o))) for cmh2o in signals)
    return moved / (sum(np.isfinite(cmh2o).sum() for cmh2o in signals) * 2 / 3600)


def open_loop(short):
    rows = []
    for card, own in by_card(studied_nights(short)).items():
        nights = list(map(targets, own))
        seconds = np.concatenate(nights)
        cmh2o = seconds.mean(), max(map(np.mean, nights)), seconds.max(), machine_travel(own)
        rows.append([card.removeprefix("card-"), *(f"{each:.1f}" for each in cmh2o)])
    header = "Card | Mean target | Worst night's mean | Highest target | The machine's travel"
    return table(header, rows)


STUDIES = {"real_control": open_loop}
