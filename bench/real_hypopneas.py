"""A hypopnea's cause from flow alone, against FlowLim: python -m bench.real_hypopneas [CARDS].

Hypopneas are scored by the general rule, since the `resmed` profile keeps only limited ones.
"""

import logging
import sys
from pathlib import Path

import numpy as np

from bench.real_nights import CARDS, real_nights
from rtresp import Engine, Profile
from rtresp.recordings.resmed import machine_signal

LIMITED, FREE = 0.15 - 1e-6, 0.02 - 1e-6  # the highest FlowLim during a hypopnea
MOST_WRONG, LEAST_OBSTRUCTIVE = 0.25, 0.4
CUT_OFFS = np.arange(1, 20) / 20
FIELDS = [("card", object), ("flow_lim", float), ("fl_index", float), ("cause", object)]


def hypopneas(night):
    general = Profile().events
    setup = night.setup(
        hypopnea_ratio=general.hypopnea_ratio, hypopnea_fl_index=general.hypopnea_fl_index
    )
    messages = list(Engine.from_setup(setup).run(night.recording))
    starts, indices = np.array([(m.t, m.fl_index) for m in messages if m.topic == "breath"]).T
    stamps, flow_lim = machine_signal(night.folder, "FlowLim.2s")
    for event in messages:
        if event.topic == "event" and (event.kind, event.state) == ("hypopnea", "closed"):
            end = event.t + event.duration
            theirs = np.nanmax(flow_lim[(event.t <= stamps) & (stamps <= end)])
            ours = indices[(event.t - 0.01 <= starts) & (starts < end - 0.01)].max()
            yield night.card, theirs, ours, event.cause


def tallies(found):
    """Limited ones called central and called obstructive; free ones called obstructive."""
    limited, free = found.cause[found.flow_lim >= LIMITED], found.cause[found.flow_lim < FREE]
    return limited == "central", limited == "obstructive", free == "obstructive"


def print_row(name, found):
    cells = (f"{hits.sum()} of {len(hits)}" for hits in tallies(found))
    print(f"| {name} | {len(found)} | {' | '.join(cells)} | {sum(found.cause == 'unknown')} |")


def best_cut_offs(found):
    """The widest ranges for central and obstructive in which a tenth and a fifth are wrong."""
    limited, free = found.fl_index[found.flow_lim >= LIMITED], found.fl_index[found.flow_lim < FREE]
    obstructive = min(each for each in CUT_OFFS if np.mean(free > each) <= 0.2)
    central = max((each for each in CUT_OFFS if np.mean(limited < each) <= 0.1), default=0)
    return min(central, obstructive), obstructive


def main():
    logging.disable()
    nights = real_nights(Path(sys.argv[1]) if sys.argv[1:] else CARDS)
    found = np.rec.array([each for night in nights for each in hypopneas(night)], FIELDS)
    print("| Card | Hypopneas | Limited, called central | Limited, called obstructive ", end="")
    print(f"| Free, called obstructive | Unknown |\n{'|---' * 6}|")
    held_out, choices = found.copy(), []
    for card in sorted(set(found.card)):
        own = found.card == card
        print_row(card, found[own])
        central, obstructive = best_cut_offs(found[~own])
        sides = [found.fl_index[own] < central, found.fl_index[own] > obstructive]
        held_out.cause[own] = np.select(sides, ["central", "obstructive"], "unknown")
        choices.append(f"Without {card}: central under {central}, obstructive over {obstructive}")
    print_row("All", found)
    print_row("Leaving one card out", held_out)
    print(*choices, sep="\n")
    for name, each in (("All", found), ("Leaving one card out", held_out)):
        central, obstructive, wrong = (hits.mean() for hits in tallies(each))
        print(f"{name}: {central:.0%}, {obstructive:.0%}, {wrong:.0%}")
        if max(central, wrong) > MOST_WRONG or obstructive < LEAST_OBSTRUCTIVE:
            sys.exit(f"The targets are {MOST_WRONG:.0%}, {LEAST_OBSTRUCTIVE:.0%}, {MOST_WRONG:.0%}")


if __name__ == "__main__":
    main()
