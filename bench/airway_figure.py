"""The airway model against its paper, as a table and a figure: python -m bench.airway_figure."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from simulators.acoustics import Walls, airway_impedance
from simulators.acoustics.fit import BREATH, PAPER_HZ, fit_walls
from simulators.acoustics.walls import FITTED

FIGURE = Path(__file__).parents[1] / "docs/images/airway.png"
RIGID = {"wall_stiffness": np.inf}


def describe(name, walls, sign):
    """Means over a breath, before and after each of the paper's changes."""

    def breathe(**state):
        z = airway_impedance(PAPER_HZ, inflation=BREATH, walls=walls, **state)
        return abs(z), sign * np.angle(z) / np.pi

    def change(label, before, after):
        (z0, phase0), (z1, phase1) = breathe(**before), breathe(**after)
        print(f"  {label:20} ×{z1.mean() / z0.mean():7.3f} {np.mean(phase1 - phase0):+.4f}π")

    modulus, phase = breathe()
    print(f"{name}: {walls}")
    print(f"  quiet: {modulus.mean():.2f} cmH2O·s/L, {phase.min():.3f}π to {phase.max():.3f}π")
    change("leak", {}, {"leak_mm2": 2})
    change("softening", {}, {"wall_stiffness": 30_000})
    for degree in (0.8, 0.95, 0.993, 0.9999):
        change(f"obstruction {degree}", RIGID, RIGID | {"obstruction": degree})


def search_lungs(tries=5000):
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
    print(f"{len(shifts)} of {tries} lungs fit; fivefold obstruction shifts their phase by")
    print(f"  {min(shifts):+.2f}π to {max(shifts):+.2f}π")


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
    figure.savefig(FIGURE, dpi=80)


if __name__ == "__main__":
    readings = (("As shipped", FITTED, 1), ("Mirrored phase", fit_walls(mirrored=True), -1))
    for reading in readings:
        describe(*reading)
    describe("Damped pharynx", FITTED._replace(pharynx_resonance_hz=30, pharynx_damping=1), 1)
    search_lungs()
    draw(readings)
