"""`replay` of a night of CSV, whole process, beside a process that only runs pandas.read_csv."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bench.test_footprint import MEASURED, Cost, measure
from rtresp.recordings.tables.writer import write_table
from simulators import Simulation, load_scenario

RATE_HZ, HOURS, ROUNDS = 200, 8, 5


@dataclass
class Repeated:
    """Ten simulated minutes, with both carriers, over and over."""

    hours: float
    rate: float = RATE_HZ
    channels: tuple = ("pressure", "flow")

    def chunks(self, size):
        scenario = load_scenario("severe").updated({"duration_s": 600})
        simulation = Simulation(scenario)
        assert simulation.rate == self.rate
        chunks = list(simulation.chunks(size))
        for _ in range(round(self.hours * 6)):
            yield from chunks


def by_rtresp(path, hours):
    with path.open("wb") as file:
        write_table(file, Repeated(hours))


def by_pandas(path, hours):
    """With all 17 digits, which are the hardest to parse exactly."""
    table = pd.concat(map(pd.DataFrame, Repeated(hours).chunks(1 << 16)), ignore_index=True)
    table += np.random.default_rng(0).normal(0, 1e-9, table.shape)  # the simulator rounds
    table.insert(0, "time", np.arange(len(table)) / RATE_HZ)
    table[["time", "pressure", "flow"]].to_csv(path, index=False)


def read_csv_cost(path):
    reader = [sys.executable, "-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", path]
    printed = subprocess.check_output([sys.executable, "-S", "-c", MEASURED, *reader])
    return Cost(*map(float, printed.split()))


@pytest.mark.parametrize("write", [by_rtresp, by_pandas])
def test_replay_beside_read_csv(write, tmp_path, short):
    night, hour = tmp_path / "night.csv", tmp_path / "hour.csv"
    write(night, 0.5 if short else HOURS)
    write(hour, 0.5 if short else 1)
    measure("replay", hour)  # compiles
    brief, _ = measure("replay", hour)
    turns = range(1 if short else ROUNDS)
    rounds = np.array([(measure("replay", night)[0], read_csv_cost(night)) for _ in turns])
    ours, theirs = (Cost(*each) for each in np.median(rounds, axis=0))
    wall, cpu, _ = (rounds[:, 0] / rounds[:, 1]).T
    print(
        f"\n{night.stat().st_size / 1e6:.0f} MB written {write.__name__.replace('_', ' ')}: "
        f"replay {ours}; read_csv {theirs}\n"
        f"  ratio {np.median(wall):.2f} (worst {wall.max():.2f}), "
        f"of CPU {np.median(cpu):.2f} (worst {cpu.max():.2f}); one hour takes {brief}"
    )
    night.unlink()
    assert short or np.median(wall) <= 3
    # Blocks of text reach their full size only after more than an hour of these rows.
    assert ours.peak_mib < 1.25 * brief.peak_mib
