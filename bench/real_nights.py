"""The engine against five ResMed machines' own labels. `CARDS` names their folder."""

import os
import sys
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from bench.study import UnavailableError, table
from rtresp import Engine, InputError, load_profile
from rtresp.classify.validation import area_under_roc
from rtresp.recordings import find_nights, open_recording, read_annotations
from rtresp.recordings.resmed import machine_signal
from rtresp.recordings.resmed.cards import one_night
from rtresp.scoring import Score, score_source
from rtresp.setup import Setup

CARDS = Path(os.environ.get("CARDS") or Path(__file__).parents[2] / "shared" / "data" / "resmed")
LIMITED = 0.1 - 1e-6  # FlowLim


@dataclass
class Night:
    card: str
    folder: Path

    def __post_init__(self):
        self.recording = open_recording(self.folder)
        has_events = one_night(self.folder).of_kind("EVE")
        self.reference = read_annotations(self.folder) if has_events else []

    def setup(self, **events):
        profile = load_profile("resmed").updated({**self.recording.settings, "events": events})
        return Setup(profile, self.recording.rate, self.recording.channels)

    def score(self, **events):
        return score_source(self.recording, self.setup(**events), self.reference)

    def messages(self):
        return list(Engine.from_setup(self.setup()).run(self.recording))

    def machine(self, label, times):
        """The machine's figure at each of `times`."""
        stamps, values = machine_signal(self.folder, label)
        return values[np.maximum(np.searchsorted(stamps, times, "right") - 1, 0)]


def real_nights(cards=CARDS):
    nights = []
    for card in sorted(cards.iterdir()):
        for folder in find_nights(card):
            try:
                nights.append(Night(card.name, folder))
            except InputError as error:
                print(f"skipped: {error}", file=sys.stderr)
    return nights


@cache
def studied_nights(short):
    """Every night, or the longest of each of the first two cards."""
    if not CARDS.is_dir():
        raise UnavailableError(f"there are no cards in {CARDS}")
    nights = real_nights()
    cards = list(by_card(nights).values())[:2]
    return [max(own, key=lambda night: night.recording.size) for own in cards] if short else nights


def by_card(nights):
    cards = sorted({night.card for night in nights})
    return {card: [night for night in nights if night.card == card] for card in cards}


def auc(scores, labels):
    return area_under_roc(np.asarray(labels), np.asarray(scores))


@dataclass
class Result:
    night: Night
    score: Score
    ahi_error: float
    rate_error: float
    limited_hours: float
    fl_indices: list
    limited: list
    flagged_by_huang: list
    heartbeats: list
    """For each apnea that both found: the machine's cause, and our `heartbeat`."""


def measure(night):
    *messages, summary = night.messages()
    score = night.score()
    breaths = [message for message in messages if message.topic == "breath"]
    rate = np.nanmedian(machine_signal(night.folder, "RespRate.2s")[1])
    return Result(
        night,
        score,
        score.detected_ahi - score.reference_ahi,
        summary.breath_rate - rate,
        summary.seconds["flow_limitation"] / 3600,
        [breath.fl_index for breath in breaths],
        list(night.machine("FlowLim.2s", [breath.t for breath in breaths]) >= LIMITED),
        [breath.ifl > 0 for breath in breaths],
        list(heartbeats(night, messages)),
    )


def heartbeats(night, messages):
    ours = [m for m in messages if m.topic == "event" and (m.kind, m.state) == ("apnea", "closed")]
    for theirs, found in product(night.reference, ours):
        overlaps = -theirs.duration < theirs.t - found.t < found.duration
        if theirs.kind == "apnea" and overlaps and found.heartbeat is not None:
            yield theirs.cause, found.heartbeat


def with_heartbeat(results, cause):
    values = [value for result in results for theirs, value in result.heartbeats if theirs == cause]
    return f"{sum(value > 0.5 for value in values)}/{len(values)}"


def causes(score):
    def found(cause):
        total = sum(n for key, n in score.causes.items() if key[:2] == ("apnea", cause))
        return f"{score.causes['apnea', cause, cause]}/{total}"

    return found("obstructive"), found("central")


def row(name, results):
    score = sum((result.score for result in results), Score())
    apneas = score.agreement("apnea")
    long = [result for result in results if result.score.recorded_hours >= 3]
    fl_auc = auc(
        *(np.concatenate([getattr(r, n) for r in results]) for n in ("fl_indices", "limited"))
    )
    return [
        name,
        f"{score.recorded_hours:.1f}",
        f"{apneas.matched}/{apneas.reference}",
        apneas.detected - apneas.matched,
        "" if apneas.f1 is None else f"{apneas.f1:.3f}",
        *causes(score),
        f"{max(abs(result.ahi_error) for result in long):.1f}" if long else "",
        f"{max(abs(result.rate_error) for result in results):.1f}",
        f"{fl_auc:.3f}",
        f"{sum(result.limited_hours for result in results) / score.usable_hours:.1%}",
    ]


def leave_one_card_out(nights, candidates, merit):
    """Choose among `candidates` on the other cards, and score each card with that choice."""
    cards = sorted({night.card for night in nights})
    scores = [
        {card: sum((n.score(**each) for n in nights if n.card == card), Score()) for card in cards}
        for each in candidates
    ]
    total = Score()
    for card in cards:
        others = [sum((s for c, s in by.items() if c != card), Score()) for by in scores]
        best = int(np.argmax([merit(score) for score in others]))
        total += scores[best][card]
    return total


def held_out(nights, short):
    """The apneas' F1 and causes, with each card scored by thresholds chosen on the others."""
    step = 10 if short else 1
    grid = product((0.2, 0.225, 0.25, 0.275, 0.3), (9.5, 10, 10.5, 11))
    candidates = [{"apnea_ratio": ratio, "min_duration_s": least} for ratio, least in grid]
    apneas = leave_one_card_out(
        nights, candidates[::step], lambda score: score.agreement("apnea").f1
    )
    caused = leave_one_card_out(
        nights,
        [{"closed_airway": float(each)} for each in np.arange(3, 8.1, 0.5)[::step]],
        lambda score: sum(n for (_, theirs, ours), n in score.causes.items() if theirs == ours),
    )
    return apneas.agreement("apnea").f1, *causes(caused)


def agreement(short):
    nights = studied_nights(short)
    results = {card: list(map(measure, own)) for card, own in by_card(nights).items()}
    results["All"] = [result for own in results.values() for result in own]
    header = (
        "Card | Hours | Machine's apneas found | Extra apneas | F1 "
        "| Obstructive apneas named correctly | Central apneas named correctly "
        "| Worst error of the AHI | Worst error of the breathing rate | AUC of `fl_index` "
        "| Time flow limited"
    )
    rows = [row(card.removeprefix("card-"), own) for card, own in results.items()]
    hypopneas = sum((result.score for result in results["All"]), Score()).agreement("hypopnea")
    f1, obstructive, central = held_out(nights, short)
    flagged = np.concatenate([result.flagged_by_huang for result in results["All"]]).mean()
    return (
        f"{table(header, rows)}\n\n"
        "As a cross-check, we scored each card with thresholds chosen on the other cards. "
        f"F1 is then {f1:.3f}, and {obstructive} obstructive and {central} central apneas are "
        f"named correctly.\nWe score {hypopneas.detected} hypopneas and the machines score "
        f"{hypopneas.reference}, but only {hypopneas.matched} are the same events.\n"
        f"Huang's cut-off for grade 1 flags {flagged:.1%} of all breaths.\n"
        f"`heartbeat` is over 0.5 in {with_heartbeat(results['All'], 'central')} of their central "
        f"apneas, and in {with_heartbeat(results['All'], 'obstructive')} of their obstructive ones."
    )


STUDIES = {"real_nights": agreement}
