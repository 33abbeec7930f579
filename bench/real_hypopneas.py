"""A hypopnea's cause from flow alone, against FlowLim.

Hypopneas are scored by the general rule, since the `resmed` profile keeps only limited ones.
"""

import numpy as np

from bench.real_nights import studied_nights
from bench.study import MissedError, table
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


def row(name, found):
    counts = (*tallies(found), found.cause == "unknown")
    return [name, *(f"{hits.sum()}/{len(hits)}" for hits in counts)]


def best_cut_offs(found):
    """The widest ranges for central and obstructive in which a tenth and a fifth are wrong."""
    limited, free = found.fl_index[found.flow_lim >= LIMITED], found.fl_index[found.flow_lim < FREE]
    obstructive = min(each for each in CUT_OFFS if 5 * sum(free > each) <= len(free))
    central = max(
        (each for each in CUT_OFFS if 10 * sum(limited < each) <= len(limited)), default=0
    )
    return min(central, obstructive), obstructive


def held_out(found):
    """The same hypopneas, with each card's causes by the cut-offs that suit the others."""
    judged = found.copy()
    for card in set(found.card):
        own = found.card == card
        central, obstructive = best_cut_offs(found[~own])
        sides = [found.fl_index[own] < central, found.fl_index[own] > obstructive]
        judged.cause[own] = np.select(sides, ["central", "obstructive"], "unknown")
    return judged


def causes(short):
    nights = studied_nights(short)
    found = np.rec.array([each for night in nights for each in hypopneas(night)], FIELDS)
    cards = [found[found.card == card] for card in sorted(set(found.card))]
    worst = max(cards, key=lambda own: (wrong := tallies(own)[2]).sum() / max(len(wrong), 1))
    judged = {"Default": found, "Chosen on other cards": held_out(found)}
    markdown = table(
        "Cut-offs | Limited, called central | Limited, called obstructive "
        "| Free, called obstructive | Unknown",
        [*(row(*each) for each in judged.items()), row("Default, worst card", worst)],
    )
    for each in () if short else judged.values():
        central, obstructive, wrong = (hits.mean() for hits in tallies(each))
        if max(central, wrong) > MOST_WRONG or obstructive < LEAST_OBSTRUCTIVE:
            wanted = f"at most {MOST_WRONG:.0%} wrong and {LEAST_OBSTRUCTIVE:.0%} obstructive"
            raise MissedError(f"the targets are {wanted}\n{markdown}")
    return markdown


STUDIES = {"real_hypopneas": causes}
