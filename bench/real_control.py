"""What the controller would ask for on the real cards: python -m bench.real_control."""

from collections import defaultdict

import numpy as np

from bench.real_nights import real_nights
from rtresp import Engine
from rtresp.control import AutoPap


def targets(night):
    setup = night.setup()
    engine = Engine(
        setup.profile, rate=setup.rate, channels=setup.channels, topics=["status"], policy=AutoPap()
    )
    return [status.target for status in engine.run(night.recording) if status.usable]


def main():
    cards = defaultdict(list)
    for night in real_nights():
        cards[night.card].append(targets(night))
    print("| Card | Mean target | Of the worst night | Highest |\n|---|---|---|---|")
    for card, nights in cards.items():
        seconds, worst = np.concatenate(nights), max(map(np.mean, nights))
        print(f"| {card} | {seconds.mean():.1f} | {worst:.1f} | {seconds.max():.1f} |")


if __name__ == "__main__":
    main()
