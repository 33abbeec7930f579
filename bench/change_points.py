"""False alarms and detections on simulated phase."""

import numpy as np

from bench.study import table
from tests.phases import CHANGES, change_points

QUIET_HOURS = 8
TRIALS = range(100, 140)
AT_S = 600
WITHIN_S = 20


def found(jitter, change, seeds):
    delays = []
    for seed in seeds:
        points = change_points(AT_S + WITHIN_S, seed, jitter, change, AT_S)
        delays += [p.detected_at - AT_S for p in points if p.detected_at > AT_S][:1]
    after = f", {np.median(delays):.0f} s" if delays else ""
    return f"{len(delays) / len(seeds):.0%}{after}"


def detections(short):
    hours, seeds = (0.5, TRIALS[:2]) if short else (QUIET_HOURS, TRIALS)
    rows = []
    for jitter in (0.03, 0.08, 0.15, 0.25):
        alarms = len(change_points(round(hours * 3600), 99, jitter)) / hours
        cells = [found(jitter, change, seeds) for change in CHANGES]
        rows.append([f"{jitter:.0%}", f"{alarms:.1f}", *cells])
    changes = " | ".join(f"Change of {change}" for change in CHANGES)
    return table(f"Irregularity of breathing | False alarms an hour | {changes}", rows)


STUDIES = {"change_points": detections}
