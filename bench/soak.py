"""A day of closed loop over the virtual board, with everything going wrong: `python -m bench.soak`.

The product's own source, links, runner, policy and output queue run against the board's bytes.
Only the port and the host's clock are stand-ins, so that an hour takes seconds. It exits with 1
if an event is invented, a loss goes uncounted, or the pressure falls without a real loss of link.
"""

import argparse
import logging
import math
import os
import sys
import time
from bisect import bisect_left
from collections import Counter, deque
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import patch

from firmware_bridge.port import Arrival
from firmware_bridge.source import SerialSource
from rtresp.cli.output import Printer
from rtresp.cli.spool import Spool
from rtresp.control import AutoPap, Therapy
from rtresp.live import Runner
from rtresp.messages import DEFAULT_TOPICS, Event, Pressure, Status, Summary
from rtresp.profile import Profile
from rtresp.setup import Setup
from simulators import load_scenario
from simulators.board import Board, BoardSettings

RATE_HZ = 100
STEP_S = 0.25  # between bursts of bytes; much longer, and the link would seem to pause
ARMS = {"binary": ("binary", False), "text": ("text", False), "text+millis": ("text", True)}
SCRIPT = [
    {"t": 120, "duration": 22, "kind": "apnea", "cause": "obstructive"},
    {"t": 220, "duration": 26, "kind": "hypopnea", "cause": "obstructive"},
    {"t": 330, "duration": 18, "kind": "apnea", "cause": "central"},
    {"t": 440, "duration": 30, "kind": "apnea", "cause": "obstructive"},
]
FAULTS = {
    "bit_error.share": 0.001,
    "lost_byte.share": 0.001,
    "stall.per_h": 12,
    "stall.lasts_s": 1.25,
    "reset.per_h": 3,
    "reset.lasts_s": 1.5,
    "unplug.per_h": 3,
    "unplug.lasts_s": 4,
    "chatter_per_h": 600,
    "first_counter": 2**32 - 60_000,
}
AFTERMATH_S = 12  # from a reset or unplugging until the host has the blower again
EPISODE_TAIL_S = 12  # `fl_index` remembers three breaths, and a gap can split that tail off
GARBLED_S = 1.0  # a damaged line can cost the next one too
CHECKED_S = 1.0  # how far the stream's length may be from the board's time


class VirtualPort:
    """Time passes, and the board lives, only while the host waits for bytes."""

    name, baud = "virtual", 115_200

    def __init__(self, board):
        self.board, self.is_connected, self._sent = board, True, b""
        self.garbled_twice_at = []
        """When damage took more than a step's samples in a row, which is too much to bridge."""
        self._damaged = deque([0], maxlen=3)

    def take(self, wait_s):
        if not wait_s:
            return []
        sent, self._sent = self._sent, b""
        data = self.board.step(sent)
        self._damaged.append(self.board.counts.samples_damaged)
        if self._damaged[-1] - self._damaged[0] > STEP_S * RATE_HZ:
            self.garbled_twice_at.append(self.board.t - 2 * STEP_S)
        was_connected, self.is_connected = self.is_connected, self.board.plugged_in
        if was_connected and not self.is_connected:
            return [Arrival(self.board.t, None)]
        return [Arrival(self.board.t, data)] if data else []

    def write(self, data):
        if self.is_connected:
            self._sent += data
        return self.is_connected

    def close(self):
        pass


@dataclass
class Night:
    board: Board
    port: VirtualPort
    events: list = field(default_factory=list)
    targets: list = field(default_factory=list)
    """Each second's, with the board's time."""
    reasons: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    summary: Summary | None = None
    ended_at: float = 0.0
    counts: dict = field(default_factory=dict)


def run(arm, hours, seed):
    protocol, millis = ARMS[arm]
    changes = {"duration_s": hours * 3600 + 60, "seed": seed, "rate_hz": RATE_HZ}
    scenario = load_scenario("scripted").updated(
        changes | {"events": SCRIPT, "repeat_s": 600, "rig.blower.pressure": 4}
    )
    settings = BoardSettings().updated(FAULTS | {"millis": millis})
    board = Board(scenario, protocol, settings, STEP_S)
    night = Night(board, VirtualPort(board))
    reader, writer = os.pipe()  # which nobody reads
    with (
        patch("firmware_bridge.source.Port", lambda *_: night.port),
        patch("firmware_bridge.source.time", SimpleNamespace(monotonic=lambda: board.t)),
        SerialSource("virtual", protocol=protocol, rate=RATE_HZ) as source,
        os.fdopen(writer, "w") as pipe,
        os.fdopen(reader),
        redirect_stdout(spool := Spool(pipe, "the blocked pipe")),
    ):
        setup = Setup(Profile().updated(source.settings), source.rate, source.channels)
        therapy = Therapy(setup.profile.control, AutoPap())
        printer = Printer(DEFAULT_TOPICS, jsonl=True)
        with Runner(source, setup, therapy=therapy, block=RATE_HZ) as runner:
            for messages in runner:
                printer.print(messages)
                for message in messages:
                    note(night, message)
                if board.t >= hours * 3600 and not board.in_outage and not runner.stopped:
                    runner.stop()
        night.ended_at, night.counts = board.t, vars(board.counts).copy()
        spool.close(0.1)
    return night


def note(night, message):
    if isinstance(message, Status):
        night.targets.append((night.board.t, message.target))
        night.faults.update(message.faults)
    elif isinstance(message, Event) and message.state == "closed":
        night.events.append(message)
    elif isinstance(message, Pressure):
        night.reasons[message.reason] += 1
    elif isinstance(message, Summary):
        night.summary = message


def overlaps(event, spans, slack_s):
    return any(
        t - slack_s < event.t + event.duration and event.t < t + s + slack_s for t, s in spans
    )


def invented(night):
    """Events that neither the patient nor the link gave cause for."""
    truth = [(e.t, e.duration) for e in night.board.simulation.truth()]
    gaps = [(t, AFTERMATH_S / 2) for t in breaks(night) + night.port.garbled_twice_at]
    causes = {
        "apnea": truth,
        "hypopnea": truth,
        "flow_limitation": [(t, s + EPISODE_TAIL_S) for t, s in truth],
        "signal_loss": gaps,
    }
    return [e for e in night.events if not overlaps(e, causes.get(e.kind, []), CHECKED_S)]


def breaks(night):
    """Resets and unpluggings, and stalls that ran together for longer than a link waits."""
    incidents, lasts_s = night.board.incidents, FAULTS["stall.lasts_s"]
    stalls = [t for t, kind in incidents if kind == "stall"]
    joined = [b for a, b in pairwise(stalls) if b - a <= lasts_s + STEP_S]
    return sorted([t for t, kind in incidents if kind in ("reset", "unplug")] + joined)


def unexplained_falls(night):
    """When the blower went down, below any recent target, with the link whole; and how far."""
    times, lost_at = [t for t, _ in night.targets], breaks(night)
    falls, peak = [], 0
    for (_, before), (t, after) in pairwise(night.board.pressures):
        peak = after if after > before else peak
        now, last_break = bisect_left(times, t), bisect_left(lost_at, t + STEP_S) - 1
        asked = min((target for _, target in night.targets[max(now - 4, 0) : now + 1]), default=0)
        is_excused = last_break >= 0 and t - lost_at[last_break] < AFTERMATH_S
        if after < before and after < asked - 0.011 and t < night.ended_at and not is_excused:
            falls.append((t, round(min(peak, asked) - after, 2)))
    return falls


def report(arm, night):
    """Prints the night, and returns what it breaks."""
    summary, counts = night.summary, night.counts
    incidents = Counter(kind for _, kind in night.board.incidents)
    apneas = [
        e for e in night.board.simulation.truth() if e.kind == "apnea" and e.t < summary.t - 60
    ]
    found = [(e.t, e.duration) for e in night.events if e.kind == "apnea"]
    never_came = counts["samples_dropped"] + counts["samples_missed"]
    made_up, falls = invented(night), unexplained_falls(night)
    # A text board obeys a command whose digit was damaged, until the next one.
    garbled = [] if arm == "binary" else night.board.garbled_at
    dips = [(t, depth) for t, depth in falls if any(0 <= t - at <= GARBLED_S for at in garbled)]
    falls = [fall for fall in falls if fall not in dips]
    drift_s = summary.t - night.ended_at
    silences = sum(n for reason, n in night.reasons.items() if "silent" in reason)
    print(
        f"{arm}: {summary.t / 3600:.2f} h with {dict(incidents)}\n"
        f"  apneas found: {sum(overlaps(e, found, 0) for e in apneas)} of {len(apneas)}; "
        f"highest target {max(target for _, target in night.targets):.1f} cmH2O\n"
        f"  counted as lost: {summary.lost_samples}; never sent: {never_came}; "
        f"damaged: {counts['samples_damaged']}; stream less board's time: {drift_s:+.2f} s\n"
        f"  invented events: {len(made_up)} {made_up[:3] or ''}\n"
        f"  unexplained falls: {len(falls)} {falls[:6] or ''}\n"
        f"  dips on a damaged text command: {len(dips)} steps, "
        f"at worst {max((depth for _, depth in dips), default=0)} cmH2O deep\n"
        f"  seconds with faults: {dict(night.faults)}",
        flush=True,
    )
    # Text has no checksum, so a damaged line that still parses is a sample and no loss.
    least_lost = never_came + (counts["samples_damaged"] if arm == "binary" else 0)
    most_lost = never_came + counts["samples_damaged"] + math.ceil(CHECKED_S * RATE_HZ)
    wiring = night.faults.keys() - {"missing", "pressure_missing", "clipped"}
    failures = {
        "an event was invented": made_up,
        "the losses are miscounted": not least_lost <= summary.lost_samples <= most_lost,
        "time has drifted": abs(drift_s) > CHECKED_S,
        "the pressure fell with the link whole": falls or silences,
        "a sound rig was blamed": wiring,
    }
    return [f"{arm}: {text}" for text, has_failed in failures.items() if has_failed]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8, help="of each arm")
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    logging.getLogger("rtresp").addHandler(logging.NullHandler())
    failures = []
    for arm in given.arms:
        seed = given.seed + list(ARMS).index(arm)
        failures += report(arm, run(arm, given.hours, seed))
    print(*failures or ["passed"], f"{time.process_time():.0f} s of CPU", sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
