"""A day of closed loop over the virtual board, with everything going wrong: `python -m bench.soak`.

The product's own source, links, runner, policy and output queue run against the board's bytes.
Only the port and the host's clock are stand-ins, so that an hour takes seconds. It exits with 1
if an event is invented or missed, a loss goes uncounted, or the pressure falls with the link whole.
"""

import argparse
import logging
import math
import os
import sys
from bisect import bisect_left, bisect_right
from collections import Counter, deque
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import patch

from bench.study import MissedError, table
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
SCORED = ("apnea", "hypopnea")
"""Each true one must be found, unless a break took part of it, or of the breaths around it."""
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
RECENT_S = 3  # the blower may still be on its way to a target of this age
GARBLED_S = 1.0  # a damaged line can cost the next one too
BLIP_S = 2.0  # one wild sample rings in the impedance for less than this
CHECKED_S = 1.0  # how far the stream's length may be from the board's time


class VirtualPort:
    """Time passes, and the board lives, only while the host waits for bytes."""

    name, baud = "virtual", 115_200

    def __init__(self, board):
        self.board, self.is_connected, self._sent = board, True, b""
        self.garbled_twice_at = []
        """When damage took more than a step's samples in a row, which is too much to bridge."""
        self.damaged_at = []
        self._damaged = deque([0], maxlen=3)

    def take(self, wait_s):
        if not wait_s:
            return []
        sent, self._sent = self._sent, b""
        data = self.board.step(sent)
        self._damaged.append(self.board.counts.samples_damaged)
        if self._damaged[-1] > self._damaged[-2]:
            self.damaged_at.append(self.board.t)
        if self._damaged[-1] - self._damaged[0] > STEP_S * RATE_HZ:
            self.garbled_twice_at.append(self.board.t - 2 * STEP_S)
        was_connected, self.is_connected = self.is_connected, self.board.plugged_in
        if was_connected and not self.is_connected:
            return [Arrival(self.board.t, None)]
        return [Arrival(self.board.t, data)] if data else []

    def gather(self, seconds):
        pass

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
    """Each second's and each change, with the board's time."""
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
        night.targets.append((night.board.t, message.target))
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
    closed = [(e.t, e.duration) for e in night.board.simulation.truth() if e.cause == "obstructive"]
    causes = {
        "apnea": truth,
        "hypopnea": truth,
        "flow_limitation": [(t, s + EPISODE_TAIL_S) for t, s in truth],
        "narrowing": closed,
        "signal_loss": gaps(night),
    }
    return [e for e in night.events if not overlaps(e, causes.get(e.kind, []), CHECKED_S)]


def blips(arm, night):
    """The narrowings that a text line caused by parsing although a digit of it was damaged."""
    stall_s = FAULTS["stall.lasts_s"]  # damage is noted when it is sent
    damage = [] if arm == "binary" else [(t - stall_s, stall_s) for t in night.port.damaged_at]
    brief = (e for e in invented(night) if e.kind == "narrowing" and e.duration < BLIP_S)
    return [event for event in brief if overlaps(event, damage, CHECKED_S)]


def true_events(night, kind):
    """Those that ended long enough before the stream did to have been closed."""
    return [
        e for e in night.board.simulation.truth() if e.kind == kind and e.t < night.summary.t - 60
    ]


def missed(night, kind):
    found = [(e.t, e.duration) for e in night.events if e.kind == kind]
    return [e for e in true_events(night, kind) if not overlaps(e, found, 0)]


def gaps(night):
    return [(t, AFTERMATH_S / 2) for t in breaks(night) + night.port.garbled_twice_at]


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
        # A stall's backlog brings several targets at one instant, and the last may be the lowest.
        first = max(bisect_left(times, t - RECENT_S) - 1, 0)
        recent = night.targets[first : bisect_right(times, t)]
        asked = min((target for _, target in recent), default=0)
        last_break = bisect_left(lost_at, t + STEP_S) - 1
        is_excused = last_break >= 0 and t - lost_at[last_break] < AFTERMATH_S
        if after < before and after < asked - 0.011 and t < night.ended_at and not is_excused:
            falls.append((t, round(min(peak, asked) - after, 2)))
    return falls


def dips_and_falls(arm, night):
    """A text board obeys a command whose digit was damaged, until the next one: that is a dip."""
    falls, garbled = unexplained_falls(night), [] if arm == "binary" else night.board.garbled_at
    dips = [(t, depth) for t, depth in falls if any(0 <= t - at <= GARBLED_S for at in garbled)]
    return dips, [fall for fall in falls if fall not in dips]


def never_sent(night):
    return night.counts["samples_dropped"] + night.counts["samples_missed"]


def failures(arm, night):
    """Each promise that the night breaks, with the evidence."""
    lost, damaged = night.summary.lost_samples, night.counts["samples_damaged"]
    # Text has no checksum, so a damaged line that still parses is a sample and no loss.
    least_lost = never_sent(night) + (damaged if arm == "binary" else 0)
    most_lost = never_sent(night) + damaged + math.ceil(CHECKED_S * RATE_HZ)
    drift_s = night.summary.t - night.ended_at
    unfound = [event for kind in SCORED for event in missed(night, kind)]
    excused = blips(arm, night)
    evidence = {
        "an event was invented": [e for e in invented(night) if e not in excused],
        "an event was missed": [e for e in unfound if not overlaps(e, gaps(night), AFTERMATH_S)],
        "the losses are miscounted": [lost] * (not least_lost <= lost <= most_lost),
        "time has drifted": [drift_s] * (abs(drift_s) > CHECKED_S),
        "the pressure fell with the link whole": dips_and_falls(arm, night)[1],
        "the policy fell silent": [reason for reason in night.reasons if "silent" in reason],
        "a sound rig was blamed": [
            *night.faults.keys() - {"missing", "pressure_missing", "clipped"}
        ],
    }
    return {promise: found for promise, found in evidence.items() if found}


def figures(arm, night):
    incidents = Counter(kind for _, kind in night.board.incidents)
    outages = ", ".join(str(incidents[kind]) for kind in ("stall", "reset", "unplug"))
    totals = {kind: len(true_events(night, kind)) for kind in SCORED}
    found = (f"{total - len(missed(night, kind))}/{total}" for kind, total in totals.items())
    depths = [depth for _, depth in dips_and_falls(arm, night)[0]]
    deepest = max(depths, default=0)
    damaged = night.counts["samples_damaged"]
    return {
        "Stalls, resets, unpluggings": outages,
        "Samples never sent; samples damaged": f"{never_sent(night):,}; {damaged:,}",
        "Samples counted as lost": f"{night.summary.lost_samples:,}",
        "Drift from the board's time, s": f"{night.summary.t - night.ended_at:.2f}",
        "Apneas, hypopneas found": ", ".join(found),
        "Narrowings from a damaged sample": len(blips(arm, night)),
        "Pressure dips from a damaged command; the deepest dip": f"{len(depths)}; {deepest} cmH2O",
    }


def soak(arms, hours, seed):
    columns, broken = [], []
    for arm in arms:
        night = run(arm, hours, seed + list(ARMS).index(arm))
        columns.append(figures(arm, night))
        broken += [f"{arm}: {text}: {found[:5]}" for text, found in failures(arm, night).items()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    markdown = table(" | ".join([f"{hours:g} h each", *arms]), rows)
    if broken:
        raise MissedError("\n".join([markdown, *broken]))
    return markdown


STUDIES = {"soak": lambda short: soak(ARMS, 0.25 if short else 8, seed=1)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8, help="of each arm")
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seed", type=int, default=1)
    logging.getLogger("rtresp").addHandler(logging.NullHandler())
    try:
        print(soak(**vars(parser.parse_args())))
    except MissedError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
