"""The airway's estimate beside the simulator's truth, on seeds that had no part in the fit."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.metrics import roc_auc_score

from bench.study import table
from bench.therapy import FULL_RIGS
from rtresp import Engine, Profile
from rtresp.analysis.tables import table_of
from rtresp.control import AutoPap
from rtresp.messages import Airway
from simulators import Simulation, open_simulation

SEED = 52_000
PATIENTS = 12
NIGHT_S = 3600
HORIZON_S = 10
RECOVERY_S = 5  # after an event, in which no other can begin
NEAR_CMH2O = 1.5
RISK_EDGES = (0, 0.05, 0.2, 0.5, 1)
_FALL_S = 21  # some breaths, so that their swings cancel
_ONSET_ERROR_S = 0.4  # a measured inspiration may begin so long before the true one


@dataclass
class Night:
    """A played night, with an estimate and the pressures for each second."""

    patient: Simulation
    airway: np.recarray
    mask_cmh2o: np.ndarray
    blower_cmh2o: np.ndarray

    def risks(self):
        """For each second of sleep outside events: the risk, and whether an event followed."""
        t, sleep = self.airway.t[:, None], self.patient.true_sleep()
        events = [each for each in self.patient.truth() if each.kind in ("apnea", "hypopnea")]
        starts = np.array([each.t for each in events])
        ends = starts + [each.duration + RECOVERY_S for each in events]
        ahead_s = np.array([each.t for each in events if each.cause != "central"]) - t
        counts = np.isfinite(self.airway.risk) & [sleep.holds(each) for each in self.airway.t]
        counts &= ~((starts <= t) & (t <= ends)).any(axis=1)
        return self.airway.risk[counts], ((ahead_s > 0) & (ahead_s <= HORIZON_S)).any(axis=1)[
            counts
        ]

    def needs(self):
        """For each breath that has both: its first estimate, its true need and its pressure.

        The simulator gives a need at the blower, so the fall along the hose is taken off it.
        """
        breaths, known = self.patient.true_breaths(), self.airway[np.isfinite(self.airway.need)]
        places = np.searchsorted(breaths["start"], known.breath_t + _ONSET_ERROR_S) - 1
        places, firsts = np.unique(places, return_index=True)
        breaths, known = breaths[places], known[firsts]
        seconds = (breaths["start"] + breaths["ti"] / 2).astype(int)
        fall = uniform_filter1d(self.blower_cmh2o - self.mask_cmh2o, _FALL_S)[seconds]
        true, given = breaths["need_cmh2o"] - fall, self.blower_cmh2o[seconds] - fall
        has_need = np.isfinite(true)
        return known[has_need], true[has_need], given[has_need]

    def holds_need(self):
        """For each breath near the limit, whether the interval holds its true need."""
        known, true, given = self.needs()
        is_inside = (known.need_low <= true) & (true <= known.need_high)
        return is_inside[abs(true - given) <= NEAR_CMH2O]


def play(name, seconds, is_treated):
    patient = open_simulation(name, duration_s=seconds)
    engine = Engine(
        Profile().updated(patient.settings),
        rate=patient.rate,
        channels=patient.channels,
        topics=["airway"],
        policy=AutoPap() if is_treated else None,
    )
    messages, mask_cmh2o, second = [], [], round(patient.rate)
    blower_cmh2o = np.full(seconds + 1, Profile().control.min_cmh2o)
    for chunk in patient.chunks(second * (1 if is_treated else 600)):
        messages += engine.push(**chunk)
        mask_cmh2o.append(patient.true_signals.mask_pressure.reshape(-1, second).mean(axis=1))
        if is_treated:
            patient.set_pressure(engine.therapy.target)
            blower_cmh2o[len(mask_cmh2o)] = engine.therapy.target
    return Night(patient, table_of(Airway, messages), np.concatenate(mask_cmh2o), blower_cmh2o[:-1])


def risk_cells(nights):
    risks, followed = map(np.concatenate, zip(*(night.risks() for night in nights), strict=True))
    bins = np.digitize(risks, RISK_EDGES[1:-1])
    cells = [f"{roc_auc_score(followed, risks):.2f}" if followed.any() else "-"]
    for chosen in (bins == each for each in range(len(RISK_EDGES) - 1)):
        means = (f"{values[chosen].mean():.0%}" for values in (risks, followed))
        cells.append(", ".join(means) if chosen.any() else "-")
    return cells


def interval_cell(nights):
    is_inside = np.concatenate([night.holds_need() for night in nights])
    return f"{is_inside.mean():.0%} of {len(is_inside):,}" if len(is_inside) else "-"


def against_the_truth(short):
    rigs, patients, seconds = (FULL_RIGS[:1], 1, 1200) if short else (FULL_RIGS, PATIENTS, NIGHT_S)
    rows = []
    for rig in rigs:
        names = [f"obstructive:{rig}:{SEED + n}" for n in range(patients)]
        untreated, treated = ([play(name, seconds, on) for name in names] for on in (False, True))
        rows.append([f"`{rig}`", *risk_cells(untreated), *map(interval_cell, (untreated, treated))])
    bins = [f"Risk up to {edge:.0%}: predicted, happened" for edge in RISK_EDGES[1:]]
    head = [
        "Rig",
        "AUC of the risk",
        *bins,
        "Need in the interval: untreated",
        "Need in the interval: with `auto`",
    ]
    return table(" | ".join(head), rows)


STUDIES = {"airway": against_the_truth}
