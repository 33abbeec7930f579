"""The airway model against its paper, as a table and a figure."""

import matplotlib.pyplot as plt
import numpy as np

from bench.study import IMAGES, save, table
from simulators.acoustics import Walls, airway_impedance
from simulators.acoustics.fit import BREATH, PAPER_HZ, fit_walls
from simulators.acoustics.walls import FITTED

RIGID = {"wall_stiffness": np.inf}
CHANGES = {  # what the paper reports, and the state before and after
    "2 mm² leak": ("Modulus falls, phase rises", {}, {"leak_mm2": 2}),
    "Wall stiffness falls to 30,000": ("Both rise slightly", {}, {"wall_stiffness": 30_000}),
    "Obstruction of 0.8": ("Little change", RIGID, RIGID | {"obstruction": 0.8}),
    "Obstruction of 0.993": ("Over ×5, phase falls", RIGID, RIGID | {"obstruction": 0.993}),
    "Obstruction of 0.9999": ("The same", RIGID, RIGID | {"obstruction": 0.9999}),
}


def effect(walls, sign, *states):
    """How the means of modulus and phase over a breath change from one state to the other."""
    z0, z1 = (airway_impedance(PAPER_HZ, inflation=BREATH, walls=walls, **each) for each in states)
    turn = sign * np.mean(np.angle(z1) - np.angle(z0)) / np.pi
    return f"×{abs(z1).mean() / abs(z0).mean():.2f}, {turn:+.3f}π".replace("-", "−")


def search_lungs(tries):
    """Whether any lung with the paper's quiet phase lets a fivefold obstruction lower it."""
    rng = np.random.default_rng(0)
    degrees = 1 - np.geomspace(1, 1e-4, 100)
    shifts = []
    for stiffness, inertance, resistance in 10 ** rng.uniform((2, -2, 1), (6, 2, 4), (tries, 3)):
        walls = Walls(stiffness, inertance, resistance, resistance, *FITTED[-2:])
        z = airway_impedance(PAPER_HZ, obstruction=degrees, walls=walls, **RIGID)
        phase = np.angle(z) / np.pi
        if -0.15 <= phase[0] <= -0.05:
            shifts.append(phase[np.argmax(abs(z) > 5 * abs(z[0]))] - phase[0])
    return (
        f"We also tried {len(shifts)} models with random walls that have the paper's quiet phase. "
        "An obstruction that raises their modulus fivefold "
        f"shifts the phase by {min(shifts):+.2f}π to {max(shifts):+.2f}π."
    )


def draw(readings):
    t = np.linspace(0, 40, 2001)
    inflation = (1 - np.cos(2 * np.pi * t / 4)) / 2
    event = np.interp(t, (10, 28, 32, 33), (0, 1, 1, 0))  # slow onset, sudden arousal
    runs = (
        ("Leak", "leak_mm2", 2.0 * (t >= 30), {}),
        ("Obstruction, rigid wall", "obstruction", 1 - 0.007**event, RIGID),
        ("Wall softening", "wall_stiffness", 70_000 - 40_000 * event, {}),
    )
    figure, axes = plt.subplots(3, 3, figsize=(11, 6), sharex=True, layout="constrained")
    for (modulus, phase, cause), (title, argument, course, fixed) in zip(axes.T, runs, strict=True):
        for (name, walls, sign), width in zip(readings, (1.8, 0.8), strict=True):
            state = fixed | {argument: course}
            z = airway_impedance(PAPER_HZ, inflation=inflation, walls=walls, **state)
            modulus.plot(t, abs(z), linewidth=width, label=name)
            phase.plot(t, sign * np.angle(z) / np.pi, linewidth=width)
        phase.axhspan(-0.15, -0.05, color="0.92")
        cause.plot(t, course, color="0.2")
        modulus.set(title=title, ylabel="|Z|, cmH2O·s/L")
        phase.set(ylabel="Phase, π")
        cause.set(xlabel="Time, s", ylabel=argument)
    axes[0, 1].legend(frameon=False)
    return figure


def against_the_paper(short):
    readings = (("As shipped", FITTED, 1), ("Mirrored phase", fit_walls(mirrored=True), -1))
    save(draw(readings), IMAGES / "airway.png", short)
    rows = [
        [name, paper, *(effect(walls, sign, *states) for _, walls, sign in readings)]
        for name, (paper, *states) in CHANGES.items()
    ]
    effects = table("Change | Paper | As shipped | Mirrored", rows)
    return f"{effects}\n\n{search_lungs(500 if short else 5000)}"


STUDIES = {"airway_model": against_the_paper}
