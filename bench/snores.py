"""Snores against the simulator's truth on quiet, wet and loud rigs, and where water is named.

The rules were chosen on seeds under 9000.
"""

from collections import Counter

from bench.real_nights import studied_nights
from bench.study import table
from rtresp import Engine
from rtresp.analysis.opening import open_source
from rtresp.faults import WATER_IN_HOSE
from rtresp.support.spans import joined, touches

FIRST_SEED = 9000
RIGS = ("mask", "noisy", "wet", "loud", "device", "pressure-only")


def count_night(name, **options):
    source, setup = open_source(name, topics={"event", "status", "summary"}, **options)
    *messages, summary = Engine.from_setup(setup).stream(source)
    statuses = [each for each in messages if each.topic == "status"]
    ours = snores(each for each in messages if each.topic == "event" and each.state == "closed")
    true = snores(source.truth()) if hasattr(source, "truth") else []
    return Counter(
        true=len(true),
        found=sum(touches(ours, *each) for each in true),
        extra=sum(not touches(true, *each) for each in ours),
        unmeasured=int("snore" in summary.unmeasured),
        seconds=len(statuses),
        wet_s=sum(WATER_IN_HOSE.name in each.faults for each in statuses),
    )


def snores(events):
    return joined((each.t, each.t + each.duration) for each in events if each.kind == "snore")


def row(rig, seeds, seconds):
    healthy, snorers = (
        [
            count_night(f"sim:{kind}:{rig}:{seed}", duration=seconds, at_minimum=True)
            for seed in seeds
        ]
        for kind in ("healthy", "obstructive")
    )
    total, everyone = sum(snorers, Counter()), sum(healthy + snorers, Counter())
    return [
        f"`{rig}`",
        sum(each["extra"] for each in healthy),
        f"{total['found']}/{total['true']}",
        total["extra"],
        sum(each["true"] >= 3 and not (each["found"] or each["unmeasured"]) for each in snorers),
        f"{everyone['unmeasured']}/{2 * len(seeds)}",
        f"{everyone['wet_s'] / everyone['seconds']:.1%}",
    ]


def study(short):
    real = sum((count_night(night.folder) for night in studied_nights(short)), Counter())
    patients, hours = (1, 0.1) if short else (16, 0.5)
    seeds = range(FIRST_SEED, FIRST_SEED + patients)
    header = (
        f"Rig, with {patients} healthy and {patients} obstructive patients for {hours:g} h each "
        "| False snores in the healthy | True snores found | Extra snores in the obstructive "
        "| Snorers reported as not snoring | Nights with snoring not known "
        "| Time with water reported"
    )
    return (
        f"{table(header, [row(rig, seeds, hours * 3600) for rig in RIGS])}\n\n"
        f"On the real cards, water is reported for {real['wet_s']} s of "
        f"{real['seconds'] / 3600:.0f} h."
    )


STUDIES = {"snores": study}
