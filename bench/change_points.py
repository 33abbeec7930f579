"""False alarms and detections on simulated phase: python -m bench.change_points."""

import numpy as np

from tests.phases import CHANGES, change_points

QUIET_HOURS = 8
TRIALS = range(100, 140)
AT_S = 600
WITHIN_S = 20


def main():
    print(f"| Irregularity | False alarms an hour | {' | '.join(map(str.title, CHANGES))} |")
    print("|---" * 5 + "|")
    for jitter in (0.03, 0.08, 0.15, 0.25):
        alarms = len(change_points(QUIET_HOURS * 3600, 99, jitter)) / QUIET_HOURS
        cells = []
        for change in CHANGES:
            delays = []
            for seed in TRIALS:
                points = change_points(AT_S + WITHIN_S, seed, jitter, change, AT_S)
                delays += [p.detected_at - AT_S for p in points if p.detected_at > AT_S][:1]
            after = f" after {np.median(delays):.0f} s" if delays else ""
            cells.append(f"{len(delays) / len(TRIALS):.0%}{after}")
        print(f"| {jitter:.0%} | {alarms:.1f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
