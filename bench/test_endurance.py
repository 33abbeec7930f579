"""Long streams cost no more memory than short ones, no more time an hour, and do not drift."""

import subprocess
import sys

import numpy as np
import psutil
import pytest

from bench.test_footprint import measure
from rtresp import Subscriber
from rtresp.messages import Breath, Impedance, Status, Summary
from rtresp.recordings.edf.writer import write_edf
from rtresp.recordings.tables.writer import write_table
from simulators import open_simulation

HOUR_S = 3600
SPEED = 4000


class Repeated:
    """The same stretch of signals, over and over."""

    def __init__(self, signals, rate, times):
        self.rate, self.channels = rate, tuple(signals)
        self._signals, self._times = signals, times

    def chunks(self, size):
        for _ in range(self._times):
            for at in range(0, len(self._signals["flow"]), size):
                yield {name: values[at : at + size] for name, values in self._signals.items()}


@pytest.fixture(scope="module")
def lengths_h(short):
    return (1, 2) if short else (8, 80)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory, lengths_h):
    """Nights of an untreated patient: EDF at 200 Hz, and CSV at a CPAP machine's 25 Hz."""
    folder = tmp_path_factory.mktemp("nights")
    hour = open_simulation("severe", duration_s=HOUR_S).read(HOUR_S * 200)
    slower = {name: values.reshape(-1, 8).mean(axis=1) for name, values in hour.items()}
    for hours in lengths_h:
        with (folder / f"{hours}.edf").open("wb") as file:
            write_edf(file, Repeated(hour, 200, hours))
        with (folder / f"{hours}.csv").open("wb") as file:
            write_table(file, Repeated(slower, 25, hours))
    measure("replay", folder / f"{lengths_h[0]}.edf", "--duration=1")  # compiles, if need be
    yield folder
    for path in folder.iterdir():
        path.unlink()


@pytest.mark.parametrize("kind", ["edf", "edf --jsonl", "csv"])
def test_replaying_80_hours_beside_8(recordings, lengths_h, kind):
    suffix, *options = kind.split()
    short, long = (measure("replay", recordings / f"{h}.{suffix}", *options)[0] for h in lengths_h)
    print(
        f"\n{kind}: {lengths_h[0]} h in {short}; {lengths_h[1]} h in {long}; "
        f"{long.wall_s / short.wall_s:.1f} times the time, {long.peak_mib / short.peak_mib:.2f} "
        "times the memory"
    )
    assert long.peak_mib <= 1.1 * short.peak_mib


def test_the_size_of_a_log(tmp_path, lengths_h):
    hours, log = lengths_h[0], tmp_path / "night.mcap"
    measure("replay", "sim:severe", f"--duration={hours}h", "--record", log)
    print(f"\nA log of {hours} h: {log.stat().st_size / 1e6:.0f} MB")
    assert log.stat().st_size < hours * 20e6
    log.unlink()


def test_a_day_sped_up_neither_grows_nor_drifts(tmp_path, short):
    """Every minute of the input is the same, so any change from hour to hour is the engine's."""
    hours = 2 if short else 24
    t = np.arange(60 * 200) / 200
    carrier = 2 * np.pi * 5 * t
    minute = {
        "pressure": 8 + 0.5 * np.sin(carrier + 0.3),
        "flow": 0.5 * np.sin(2 * np.pi * t / 4) + 0.1 * np.sin(carrier),
    }
    with (tmp_path / "day.edf").open("wb") as file:
        write_edf(file, Repeated(minute, 200, hours * 60))
    bus = f"ipc://{tmp_path}/bus"
    run = ["run", tmp_path / "day.edf", f"--bus={bus}", "--fot=5", "--control", "--wait-for=1"]
    command = [sys.executable, "-m", "rtresp", *run, f"--speed={SPEED}"]
    hourly_mib, onsets, seconds = [], [], []
    early, late = {}, {}  # the phase in the first and the last hour, by its place in a minute
    with (
        Subscriber(bus, ["impedance", "breath", "status", "summary"]) as subscriber,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as engine,
    ):
        try:
            while not isinstance(message := subscriber.receive(120), Summary):
                assert message, "the engine fell silent"
                if isinstance(message, Impedance):
                    phases = early if message.t < HOUR_S else late
                    phases[round(message.t * 1000) % 60_000] = message.phase
                elif isinstance(message, Breath):
                    onsets.append(message.t)
                elif isinstance(message, Status):
                    seconds.append(message.t)
                    if message.t % HOUR_S == HOUR_S / 2:
                        hourly_mib.append(psutil.Process(engine.pid).memory_info().rss / 2**20)
        finally:
            engine.kill()

    phase_drift = max(abs(late[place] - early[place]) for place in early)
    onset_drift_s = onsets[-10] - onsets[150] - 4 * (len(onsets) - 160)
    print(
        f"\n{hours} h live, MiB in each hour: {[round(each) for each in hourly_mib]}; "
        f"drift of phase {phase_drift:.1e} rad, "
        f"of breath onsets {onset_drift_s:.1e} s"
    )
    assert seconds == list(range(1, hours * HOUR_S + 1))
    assert phase_drift < 1e-6
    assert abs(onset_drift_s) < 0.002
    assert short or hourly_mib[23] < 1.02 * hourly_mib[11]  # the bus's journal takes hours to fill
