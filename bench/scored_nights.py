"""The engine against experts' scoring of four nights from PhysioNet's Apnea-ECG Database."""

from typing import NamedTuple

import numpy as np

from bench.real_nights import CARDS
from bench.study import UnavailableError, table
from rtresp import analyse

FOLDER = CARDS.parent / "apnea-ecg"
EXPERTS_AHI = {"a01": 69.6, "a03": 39.1, "b01": 0.2, "c01": 0.0}


class Agreement(NamedTuple):
    usable: float
    ahi: float
    theirs: np.ndarray
    """For each minute, whether it holds an apnea or a hypopnea."""
    ours: np.ndarray


def agreement(name, folder=FOLDER):
    night = analyse(folder / f"{name}.edf")
    letters = (folder / f"{name}.minutes.txt").read_text()
    theirs = np.array([letter == "A" for letter in letters if letter in "AN"])
    ours = np.zeros_like(theirs)
    for event in night.events:
        if event.kind in ("apnea", "hypopnea"):
            ours[int(event.t // 60) : int((event.t + event.duration) // 60) + 1] = True
    summary = night.summary
    usable = summary.hours / (summary.hours + summary.unusable_hours)
    return Agreement(usable, summary.ahi, theirs, ours)


def scored_nights(short):
    if not FOLDER.is_dir():
        raise UnavailableError(f"there are no nights in {FOLDER}")
    rows = []
    for name, experts_ahi in list(EXPERTS_AHI.items())[: 1 if short else None]:
        usable, ahi, theirs, ours = agreement(name)
        found = f"{np.sum(ours & theirs)} of {theirs.sum()}"
        rows.append(
            [name, f"{usable:.0%}", experts_ahi, f"{ahi:.1f}", found, np.sum(ours & ~theirs)]
        )
    return table(
        "Night | Usable time | The experts' AHI | Our AHI "
        "| Their minutes of apnea that we found | Minutes that only we marked",
        rows,
    )


STUDIES = {"scored_nights": scored_nights}
