"""Likely wake against the simulator's truth, and how much of the real cards it marks.

python -m bench.wake [--patients 4] [--hours 2] [--first-seed 5000] [--rig mask]

The rule was chosen on seeds under 1000. By chance, the sensitivity would be the share of the time
that is marked, and the specificity the rest.
"""

import argparse
from collections import Counter
from pathlib import Path

from rtresp.analysis.opening import open_source
from rtresp.control import AutoPap, Therapy
from rtresp.errors import InputError
from rtresp.live import Runner
from rtresp.night import Keeper
from rtresp.night.keeper import WITH_WAKE
from rtresp.recordings.labels import AHI_KINDS
from rtresp.recordings.resmed import cards
from rtresp.support.spans import joined, length_s, touches, within
from simulators.cohort import KINDS

CARDS = Path(__file__).parents[2] / "shared/data/resmed"
GROUPS = ("healthy", "obstructive, treated", "obstructive", "steady", "mixed", "central")
GROUPS += ("cheyne-stokes",)  # a scenario, with a rig of its own


def night_of(name, *, is_treated=False, **options):
    source, setup = open_source(name, topics=WITH_WAKE, at_minimum=is_treated, **options)
    keeper = Keeper(source, setup)
    therapy = Therapy(setup.profile.control, AutoPap()) if is_treated else None
    with Runner(source, setup, therapy=therapy) as runner:
        for messages in runner:
            keeper.add(messages)
    return source, keeper.record()


def tally(patient, night):
    marked, sleep = night.likely_wake or [], joined(patient.true_sleep().spans)
    onsets = [each.t for each in patient.truth() if each.kind in AHI_KINDS]
    return Counter(
        all_s=night.summary.t,
        sleep_s=length_s(sleep),
        marked_s=length_s(marked),
        marked_sleep_s=length_s(within(marked, sleep)),
        events=len(onsets),
        marked_events=sum(touches(marked, t, t) for t in onsets),
    )


def show(name, nights):
    total = sum(nights, Counter())
    chance = total["marked_s"] / total["all_s"]
    found_s, wake_s = total["marked_s"] - total["marked_sleep_s"], total["all_s"] - total["sleep_s"]
    worst = max(each["marked_sleep_s"] / each["sleep_s"] for each in nights)
    print(
        f"{name:22}sensitivity {found_s / wake_s:.2f} (chance {chance:.2f})  "
        f"specificity {1 - total['marked_sleep_s'] / total['sleep_s']:.3f} "
        f"(chance {1 - chance:.3f}, worst night {1 - worst:.3f})  "
        f"truly awake {found_s / max(total['marked_s'], 1):.2f} "
        f"(chance {wake_s / total['all_s']:.2f})  "
        f"true events in it {total['marked_events']} of {total['events']}",
        flush=True,
    )


def show_card(card):
    nights = []
    for each in cards.nights_on(card):
        try:
            nights.append(night_of(each.path)[1])
        except InputError as error:
            print(error)
    usable_s = sum(each.seconds("usable") for each in nights)
    events = sum(each.count(kind) or 0 for each in nights for kind in AHI_KINDS)
    starts = [[(first, first + 600) for first, _ in each.spans["usable"][:1]] for each in nights]
    early_s = sum(
        length_s(within(n.likely_wake or [], s)) for n, s in zip(nights, starts, strict=True)
    )
    wake_s = sum(each.wake_s or 0 for each in nights)
    print(
        f"{card.name} (real)  {wake_s / usable_s:.0%} of the time, "
        f"{early_s / sum(map(length_s, starts)):.0%} of the first ten minutes, "
        f"{sum(each.events_in_wake or 0 for each in nights)} of {events} events"
    )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--patients", type=int, default=4)
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--rig", default="mask")
    asked = parser.parse_args()
    seeds, every = range(asked.first_seed, asked.first_seed + asked.patients), []
    for group in GROUPS:
        kind, _, treatment = group.partition(", ")
        names = [f"sim:{kind}" + f":{asked.rig}:{seed}" * (kind in KINDS) for seed in seeds]
        nights = [
            tally(
                *night_of(name, is_treated=bool(treatment), duration=asked.hours * 3600, seed=seed)
            )
            for name, seed in zip(names, seeds, strict=True)
        ]
        show(group, nights)
        every += nights
    show("all, simulated", every)
    for card in sorted(CARDS.glob("card-*")):
        show_card(card)


if __name__ == "__main__":
    main()
