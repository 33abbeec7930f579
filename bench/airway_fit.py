"""Fits the airway's estimator to the simulator's truth: python -m bench.airway_fit

Wearers are spread over the whole plausible range, on every kind of rig, at pressures that are
drawn at random. The real cards show how often free breaths look odd.
"""

import copy
import json
import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.stats import qmc
from sklearn.neural_network import MLPClassifier

from bench.real_nights import CARDS, real_nights
from rtresp import Profile
from rtresp.block import Block
from rtresp.framing import Framer
from rtresp.setup import Setup
from rtresp.stages import STAGES
from rtresp.stages.airway import Estimator, likelihoods, risk, signs
from rtresp.stages.chain import Chain
from rtresp.trial.patient import SEARCHED, Patient
from simulators import Simulation, load_scenario
from simulators.lent import lenders
from simulators.plausible import RANGES, traits_at

SEED = 500_000
WEARERS = 260
UNTREATED = 300  # obstructive patients, so that the risk has enough events to learn from
RIGS = (
    *("mask", "5hz", "no-carrier", "pressure-only", "noisy", "leak", "device"),
    *("pressure-only", "leak-steps", "wet", "no-carrier", "5hz", "20hz"),
)
NIGHT_S = 1800
STRIDE_S = 10  # the pressure moves by up to 1 cmH2O in each
LEVEL_S = 180
FREE_CMH2O = -6.5  # a shortfall at which the load is the open load
POOLED_CMH2O = 5  # beyond this, either way, the signs no longer change with the shortfall
BLUR = 0.6  # cmH2O
SHUT_CMH2O = 4.5  # the least shortfall that a shut airway looks like
DRIVE_EDGES = (0.75, 0.45)  # of the usual; under these it is weak, and then faint
REAL_SHARE = 0.7  # of the cards, in how free breaths look
INTO_BREATH_S = 0.4  # a measured inspiration may begin before the true one
INTO_PAUSE_S = 1.5  # a step of a pause reads the 2 s from its time on
HORIZON_S = 10
AFTER_EVENT_S = 5


@dataclass
class Night:
    """A night that has been through the stages before the estimator."""

    setup: Setup
    block: Block
    breaths: np.ndarray = None
    events: list = None
    sleep: object = None
    pressures: np.ndarray = None
    is_lent: bool = False

    def estimate(self):
        """Run the estimator with today's tables, and keep its steps, features and messages."""
        estimator, block = Estimator(self.setup), copy.copy(self.block)
        estimator.lessons, block.found = [], list(block.found)
        estimator.process(block)
        ((self.steps, self.features),) = estimator.lessons
        self.messages = [message for _, message in block.found if message.topic == "airway"]

    def true_breaths(self):
        """The place of each step's breath among the true ones."""
        times = self.steps["t"] + np.where(self.steps["is_pause"], INTO_PAUSE_S, INTO_BREATH_S)
        return np.maximum(np.searchsorted(self.breaths["start"], times) - 1, 0)

    @cached_property
    def given(self):
        """The pressure of each true breath."""
        middles = self.breaths["start"] + self.breaths["ti"] / 2
        return self.pressures.take((middles // STRIDE_S).astype(int), mode="clip")

    def shortfalls(self):
        """The truth of each step. It is NaN where the simulator cannot know it."""
        breaths, steps = self.breaths, self.steps
        idle_need = breaths["closing_cmh2o"] + 3
        need = np.where(np.isnan(breaths["need_cmh2o"]), idle_need, breaths["need_cmh2o"])
        is_shut = (breaths["closed_s"] > breaths["ti"] / 2) & (breaths["drive"] > 0)
        true = np.maximum(need - self.given, np.where(is_shut, SHUT_CMH2O, -np.inf))
        shortfalls = true[self.true_breaths()]
        if self.is_lent:  # a recorded apnea is played without effort, whatever had caused it
            pause = np.cumsum(~steps["is_pause"])
            is_long = np.bincount(pause, steps["is_pause"])[pause] >= 4
            shortfalls[is_long & steps["is_pause"] & (shortfalls < 0)] = np.nan
        return shortfalls

    def drives(self):
        """For each step, 1 if a weak drive is all that holds it back, 2 if a faint one, or 0."""
        breaths = self.breaths[self.true_breaths()]
        is_free = (self.shortfalls() < 1) & (breaths["stage"] > 0) & ~breaths["glottis_shut"]
        return is_free * np.digitize(breaths["drive"], DRIVE_EDGES)

    def lapses(self):
        """For each step, whether the closing pressure is about to rise in undisturbed sleep."""
        closing, aroused = np.maximum(self.breaths["closing_cmh2o"], -30), self.breaths["aroused"]
        rises = np.r_[closing[2:] - closing[:-2], 0, 0] > 1
        was_aroused = np.convolve(aroused, np.ones(3))[: len(aroused)] > 0
        lapses = rises & (self.breaths["stage"] > 0) & ~was_aroused
        return lapses[self.true_breaths()]

    @cached_property
    def outcomes(self):
        """For each second, whether it is sleep outside events, and whether one begins soon."""
        t = np.arange(1, len(self.messages) + 1)[:, None]
        scored = [each for each in self.events if each.kind in ("apnea", "hypopnea")]
        starts, ends = np.reshape([(e.t, e.t + e.duration) for e in scored], (-1, 2)).T
        onsets = np.array([each.t for each in scored if each.cause != "central"])
        asleep_from, asleep_until = np.reshape(self.sleep.spans, (-1, 2)).T
        is_asleep = ((asleep_from <= t) & (t < asleep_until)).any(axis=1)
        in_event = ((starts <= t) & (t <= ends + AFTER_EVENT_S)).any(axis=1)
        return is_asleep & ~in_event, ((t < onsets) & (onsets <= t + HORIZON_S)).any(axis=1)


def prepared(setup, chunks):
    setup = setup.wanting({"airway"})
    block = Framer(setup).add({k: np.concatenate([c[k] for c in chunks]) for k in chunks[0]})
    Chain(setup, list(STAGES)[: list(STAGES).index("airway")]).process(block)
    block.channels = block.impedance = None
    return setup, block


def simulated(name, seed, is_treated, seconds=NIGHT_S, **changes):
    patient = Simulation(load_scenario(name).updated({"duration_s": seconds, **changes}))
    random, pressures, chunks, wanted = np.random.default_rng(seed), [4.0], [], 4.0
    for t in range(0, seconds, STRIDE_S):
        if is_treated and t and t % LEVEL_S == 0:
            wanted = max(random.uniform(1, 11), 4)
        pressures.append(pressures[-1] + np.clip(wanted - pressures[-1], -1, 1))
        patient.set_pressure(pressures[-1])
        chunks.append(patient.read(STRIDE_S * patient.rate))
    setup = Setup(Profile().updated(patient.settings), patient.rate, patient.channels)
    truth = patient.true_breaths(), patient.truth(), patient.true_sleep()
    return Night(*prepared(setup, chunks), *truth, np.array(pressures[1:]), "breathing" in changes)


def wearers(count=WEARERS, seed=SEED):
    """One in four has real breathing, and one in ten a catheter."""
    lent = [str(night) for card in sorted(CARDS.iterdir()) for night in lenders(str(card), 3600)]
    for i, point in enumerate(qmc.LatinHypercube(len(RANGES), seed=seed).random(count)):
        patient = Patient(SEARCHED, seed + i, NIGHT_S / 3600, tuple(traits_at(point).items()))
        changes = {"rig.pes.enabled": i % 10 == 0}
        changes |= {"breathing": lent[i % len(lent)]} if i % 4 == 3 else {}
        yield simulated(
            patient.source(RIGS[i % len(RIGS)]).removeprefix("sim:"), i, True, **changes
        )


def untreated(count=UNTREATED, seed=SEED):
    for i in range(count):
        yield simulated(f"obstructive:{RIGS[i % len(RIGS)]}:{seed + i}", i, False)


def free_real_steps():
    """The steps of the real cards in which the machine saw no limitation and no obstruction."""
    found = []
    for card in real_nights():
        night = Night(*prepared(card.setup(), list(card.recording.chunks(1 << 22))))
        night.estimate()
        t = night.steps["t"]
        is_free = np.max([card.machine("FlowLim.2s", t + s) for s in range(-10, 31, 4)], 0) < 0.05
        for event in (each for each in card.reference if each.cause != "central"):
            is_free &= (t < event.t - 20) | (t > event.t + event.duration + 10)
        found.append(night.steps[is_free])
    return np.concatenate(found)


def chances(steps, sign, columns, width, blurred=0):
    """Of each class, by context, class and column. A rare context leans on all the others."""
    classes, contexts = steps["classes"][:, sign], steps["contexts"][:, sign]
    seen = classes != signs.UNSEEN
    counts = np.zeros((contexts[seen].max() + 1, classes.max(), width))
    np.add.at(counts, (contexts[seen], classes[seen] - 1, columns[seen]), 1)
    if blurred:
        counts[..., :blurred] = gaussian_filter1d(counts[..., :blurred], BLUR, mode="nearest")
    overall = counts.sum(axis=0) + 0.5
    counts += 10 * overall / overall.sum(axis=0)
    return counts / counts.sum(axis=1, keepdims=True)


def fit_signs(nights, real):
    steps = np.concatenate([night.steps for night in nights])
    shortfalls = np.concatenate([night.shortfalls() for night in nights])
    lapses = np.concatenate([night.lapses() for night in nights])
    drives = np.concatenate([night.drives() for night in nights])
    # A pause out of calm or restless breaths matters where the airway had been free until then.
    is_onset = np.isin(steps["contexts"][:, signs.PAUSE], (signs.CALM, signs.RESTLESS))
    steps["classes"][is_onset & (np.roll(shortfalls, 1) > -1), signs.PAUSE] = signs.UNSEEN
    known = np.isfinite(shortfalls)
    steps, shortfalls, lapses, drives = (x[known] for x in (steps, shortfalls, lapses, drives))
    pooled = 2 * POOLED_CMH2O + 1
    by_drive = pooled + np.arange(likelihoods.DRIVES)

    def column(cmh2o):
        return np.round(np.clip(cmh2o, -POOLED_CMH2O, POOLED_CMH2O)).astype(int) + POOLED_CMH2O

    tables = {}
    for sign, name in enumerate(signs.SIGNS):
        if name in likelihoods.MODE_SIGNS:
            table = chances(steps, sign, lapses.astype(int), 2)
        else:
            columns = np.where(drives, by_drive[drives - 1], column(shortfalls))
            table = chances(steps, sign, columns, by_drive[-1] + 1, blurred=pooled)
            table = table[:, :, [*column(likelihoods.SHORTFALLS), *by_drive]]
        if name in ("peak", "shape"):
            share = np.interp(likelihoods.SHORTFALLS, (-1, 2), (REAL_SHARE, 0))
            share = np.r_[share, [REAL_SHARE * (name == "shape")] * likelihoods.DRIVES]
            table += share * (chances(real, sign, np.zeros(len(real), int), 1) - table)
        tables[name] = np.log(table).round(2).tolist()
    return tables


def fit_load(nights):
    """The ratio of the load to the open load at each shortfall, on quiet rigs."""
    rows = []
    for night in nights:
        shortfalls = night.shortfalls()
        is_read = np.isfinite(night.steps["inward"]) & np.isfinite(shortfalls)
        steps, shortfalls = night.steps[is_read], shortfalls[is_read]
        loads, is_free = np.log(steps["inward"]), shortfalls < FREE_CMH2O
        if is_free.sum() >= 30 and np.median(steps["noise"][is_free]) < 0.075:
            level = median_filter(loads[is_free], 15, mode="nearest")
            rows.append([shortfalls, loads - np.interp(steps["t"], steps["t"][is_free], level)])
    shortfalls, ratios = np.concatenate(rows, axis=1)
    knots = likelihoods.SHORTFALLS
    places = np.round(np.clip(shortfalls, knots[0], knots[-1])).astype(int) - knots[0]

    def by_knot(measure, values):
        return np.array([measure(values[places[-len(values) :] == i]) for i in range(len(knots))])

    def deviation(values):
        return 1.48 * np.median(abs(values - np.median(values)))

    medians = np.maximum.accumulate(by_knot(np.median, ratios))
    errors = ratios - medians[places]
    # Near the limit the grid of needs takes up how wearers differ. A deep shortfall is all doubt.
    within, total = by_knot(deviation, np.diff(errors)) / np.sqrt(2), by_knot(deviation, errors)
    spreads = within + np.interp(knots, (1, 4), (0, 1)) * (total - within)
    return {
        "ratios": (medians - medians[0]).round(3).tolist(),
        "spreads": np.sqrt(np.maximum(spreads**2 - spreads[0] ** 2, 0)).round(3).tolist(),
    }


def fit_risk(nights):
    features = np.concatenate([night.features for night in nights])
    counts, begins = map(np.concatenate, zip(*(night.outcomes for night in nights), strict=True))
    counts &= np.isfinite(features[:, 0])
    network = MLPClassifier(
        (risk.UNITS,), alpha=0.01, batch_size=512, learning_rate_init=0.004, random_state=0
    )
    for _ in range(25):
        network.partial_fit(features[counts], begins[counts], classes=[False, True])
    weights = network.coefs_[0].T.copy()
    weights[:, 0] += network.intercepts_[0]  # the first feature is always 1
    return {
        "weights": weights.round(3).tolist(),
        "outputs": network.coefs_[1][:, 0].round(3).tolist(),
        "offset": round(float(network.intercepts_[1][0]), 3),
    }


def store(**tables):
    lines = (
        f'"{key}": {json.dumps(value)}' for key, value in (likelihoods.fitted() | tables).items()
    )
    likelihoods.PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    likelihoods.fitted.cache_clear()


def fit(nights, others, real):
    """Some signs rest on the open load that the tables before gave, and the risk rests on all."""
    for night in (*nights, *others):
        night.estimate()
    clear = [each for each in (*nights, *others) if likelihoods.shown_share(each.setup) == 1]
    store(signs=fit_signs(nights, real), load=fit_load(clear))
    for night in (*nights, *others):
        night.estimate()
    store(risk=fit_risk([*nights, *others]))


if __name__ == "__main__":
    logging.getLogger("rtresp").addHandler(logging.NullHandler())
    fit(list(wearers()), list(untreated()), free_real_steps())
