"""Likely wake against the simulator's truth, and how much of the real cards it marks.

The rule was chosen on seeds under 1000. By chance, it would mark as much of sleep as of wake.
"""

from collections import Counter

from bench.real_nights import studied_nights
from bench.study import table
from rtresp.analysis.opening import open_source
from rtresp.control import AutoPap, Therapy
from rtresp.live import Runner
from rtresp.night import NightBuilder
from rtresp.night.builder import WITH_WAKE
from rtresp.recordings.labels import AHI_KINDS
from rtresp.support.spans import joined, length_s, touches, within

FIRST_SEED = 5000
GROUPS = {
    "Healthy": "healthy:mask:{}",
    "Obstructive, treated": "obstructive:mask:{}",
    "Obstructive": "obstructive:mask:{}",
    "Steady": "steady:mask:{}",
    "Mixed": "mixed:mask:{}",
    "Central": "central:mask:{}",
    "Cheyne-Stokes": "cheyne-stokes",  # a scenario, with a rig of its own
}


def night_of(name, *, is_treated=False, **options):
    source, setup = open_source(name, topics=WITH_WAKE, at_minimum=is_treated, **options)
    builder = NightBuilder(source, setup)
    therapy = Therapy(setup.profile.control, AutoPap()) if is_treated else None
    with Runner(source, setup, therapy=therapy) as runner:
        for messages in runner:
            builder.add(messages)
    return source, builder.record()


def count_night(group, seed, hours):
    name, is_treated = f"sim:{GROUPS[group].format(seed)}", group.endswith(", treated")
    patient, night = night_of(name, is_treated=is_treated, duration=hours * 3600, seed=seed)
    marked, sleep = night.likely_wake or [], joined(patient.true_sleep().spans)
    onsets = [each.t for each in patient.truth() if each.kind in AHI_KINDS]
    marked_sleep_s = length_s(within(marked, sleep))
    return Counter(
        sleep_s=length_s(sleep),
        wake_s=night.summary.t - length_s(sleep),
        marked_sleep_s=marked_sleep_s,
        marked_wake_s=length_s(marked) - marked_sleep_s,
        events=len(onsets),
        marked_events=sum(touches(marked, t, t) for t in onsets),
    )


def row(group, nights):
    total = sum(nights, Counter())
    worst = max(each["marked_sleep_s"] / each["sleep_s"] for each in nights if each["sleep_s"])
    return [
        group,
        f"{total['marked_wake_s'] / total['wake_s']:.0%}" if total["wake_s"] >= 1 else "",
        f"{total['marked_sleep_s'] / total['sleep_s']:.1%}",
        f"{worst:.1%}",
        f"{total['marked_events']}/{total['events']}",
    ]


def on_the_cards(short):
    nights = [night_of(each.folder)[1] for each in studied_nights(short)]
    share = sum(each.wake_s or 0 for each in nights) / sum(n.seconds("usable") for n in nights)
    events = sum(each.count(kind) or 0 for each in nights for kind in AHI_KINDS)
    return (
        f"On the real cards, which have no sleep stages, {share:.1%} of the usable time is marked. "
        f"That time holds {sum(each.events_in_wake or 0 for each in nights)} of {events} "
        "apneas and hypopneas."
    )


def wake(short):
    real = on_the_cards(short)
    patients, hours = (1, 0.5) if short else (3, 2)
    seeds = range(FIRST_SEED, FIRST_SEED + patients)
    nights = {group: [count_night(group, seed, hours) for seed in seeds] for group in GROUPS}
    nights["All"] = [night for own in nights.values() for night in own]
    header = (
        f"Kind, with {patients} patients for {hours:g} h each | Wake that is marked "
        "| Sleep that is wrongly marked | The same, on the worst night "
        "| True events in the marked time"
    )
    return f"{table(header, [row(*each) for each in nights.items()])}\n\n{real}"


STUDIES = {"wake": wake}
