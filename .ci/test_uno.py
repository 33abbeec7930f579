"""The compiled sketches on a simulated Uno, between a simulated patient and `rtresp run`.

It runs no faster than real time and takes minutes, so it is `make uno`, apart from `make test`.
"""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from rtresp.recordings import Log
from simulators.board.port import Port
from simulators.circuit import drive
from simulators.scenario import Scenario
from simulators.simulation import Simulation
from tests.firmware_bridge.harness.uno import RAM_BYTES, Uno, missing_tools

if missing := missing_tools():
    pytest.skip(f"needs {' '.join(missing)}", allow_module_level=True)

STEP_MS = 20
PERIOD_US = 5000
SAFE_CMH2O, SLEW_CMH2O_S, WATCHDOG_S = 4, 2, 2
DUTY_CMH2O = 25 / 255

# The command line, on the Uno's clock. Otherwise a busy machine that held the simulation up would
# look like lost samples, since a text board's losses are told by the time.
HOST = """
import sys, time, numpy
time.monotonic = numpy.memmap(sys.argv[1], float, "r").item
from rtresp.cli import main
main(sys.argv[2:])
"""


class Collapsing:
    """A patient whose airway shuts for the last 25 s of each minute, unless pressure opens it."""

    OPENING_CMH2O = 9.5  # so high that the apnea is scored before the pressure gets there

    def __init__(self):
        self.first_shut = self.opened_by_pressure = None
        self._mask_cmh2o = 0.0  # smoothed, so that the oscillation opens nothing

    def breathe(self, circuit, samples):
        t = samples["t"]
        is_slack = len(t) and t[0] % 60 >= 35
        is_shut = is_slack and self._mask_cmh2o < self.OPENING_CMH2O and not self.opened_by_pressure
        if is_shut:
            self.first_shut = self.first_shut or t[0]
        elif is_slack:
            self.opened_by_pressure = self.opened_by_pressure or t[0]
        samples["resistance"] = 55 if is_shut else 9
        samples["inertance"], samples["compliance"] = 0.015, 0.03
        samples["forced_flow"] = 0 if is_shut else 0.45 * np.sin(2 * np.pi * t / 3.5)
        drive(circuit, samples)
        self._mask_cmh2o += (samples["mask_pressure"].mean() - self._mask_cmh2o) * STEP_MS / 1000

    def truth(self, until):
        return []


class Rig:
    """Wires the Uno's ADC and blower pin to the patient, and its UART to a port."""

    def __init__(self, uno, port, clock):
        self._clock = clock
        self.uno, self.port, self.patient = uno, port, Collapsing()
        settings = {"rate_hz": 1000, "duration_s": 600, "rig.blower.pressure": SAFE_CMH2O}
        self._simulation = Simulation(Scenario().updated(settings), self.patient)
        self.blower, self.pump = [], []
        """For each millisecond: cmH2O, and the duty."""
        self.heard_at = 0.0
        """When the host's last bytes came."""
        self._unsent = b""

    @property
    def t(self):
        return len(self.blower) / 1000

    def run_until(self, condition, at_most_s):
        give_up, due = self.t + at_most_s, time.monotonic()
        while not condition():
            assert self.t < give_up
            self._step()
            due = max(due + STEP_MS / 1000, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0))  # never faster than a real board

    def _step(self):
        if heard := self.port.read():
            self.uno.write(heard)
            self.heard_at = self.t
        sensors = self._simulation.read(STEP_MS)
        blower, pump = self.uno.run(sensors["pressure"] / 0.03 + 102, sensors["flow"] / 0.005 + 512)
        self.blower += (blower * DUTY_CMH2O).tolist()
        self.pump += pump.tolist()
        self._simulation.set_pressure(self.blower[-1])
        self._clock[0] = self.t
        self._unsent += self.uno.read()
        self._unsent = self._unsent[self.port.write(self._unsent) :]


@contextmanager
def hosting(port, clock, *options):
    command = [
        sys.executable,
        "-c",
        HOST,
        clock.filename,
        "run",
        f"serial:{port.path}",
        "--control",
    ]
    with subprocess.Popen([*command, "--bus", "tcp://127.0.0.1:*", *options]) as host:
        try:
            while not port.has_host:  # opening its port resets an Uno
                assert host.poll() is None
                time.sleep(0.01)
            yield host
        finally:
            host.kill()


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return tmp_path_factory.mktemp("uno")


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("sketch", "options"),
    [("BinaryBoard", []), ("TextBoard", ["--protocol", "text", "--rate", "200"])],
    ids=["BinaryBoard", "TextBoard"],
)
def test_an_apnea_is_treated_and_a_killed_host_falls_back(build, tmp_path, capsys, sketch, options):
    Simulation(Scenario(), Collapsing()).read(1)  # compiles its kernels before the clock runs
    log, clock = tmp_path / "run.mcap", np.memmap(tmp_path / "clock", float, "w+", shape=1)
    with (
        Uno(sketch, build) as uno,
        Port() as port,
        hosting(port, clock, "--record", log, *options) as host,
    ):
        rig = Rig(uno, port, clock)
        rig.run_until(lambda: rig.patient.opened_by_pressure or host.poll() is not None, 240)
        rig.run_until(lambda: rig.t > rig.patient.opened_by_pressure + 12, 13)
        assert host.poll() is None
        host.send_signal(signal.SIGKILL)
        host.wait()
        rig.run_until(lambda: rig.t > rig.heard_at + WATCHDOG_S + 9, 20)
        figures = uno.figures()

    # The host saw the apnea through the ADC, and its answer reached the blower's pin.
    shut, recorded = rig.patient.first_shut, Log(log)
    apnea = next(each for each in recorded.messages({"event"}) if each.kind == "apnea")
    assert (apnea.cause, apnea.t) == ("obstructive", pytest.approx(shut, abs=5))
    blower = np.array(rig.blower[100:])
    at = np.arange(100, len(rig.blower)) / 1000
    assert blower[at < shut] == pytest.approx(SAFE_CMH2O, abs=DUTY_CMH2O)
    highest = max(each.target for each in recorded.messages({"pressure"}))
    assert blower.max() == pytest.approx(highest, abs=0.5)
    assert np.abs(blower[500:] - blower[:-500]).max() <= SLEW_CMH2O_S / 2 + DUTY_CMH2O * 1.5
    *_, status = recorded.messages({"status"})
    assert status.lost_samples <= 0.01 * 200 * status.t

    # Nothing but the watchdog is left to bring the pressure down.
    held = blower[at > rig.heard_at + 1][0]
    assert held > Collapsing.OPENING_CMH2O
    fell_after_s = at[(at > rig.heard_at + 1) & (blower < held)][0] - rig.heard_at
    assert fell_after_s == pytest.approx(WATCHDOG_S, abs=0.1)
    assert blower[-1] == pytest.approx(SAFE_CMH2O, abs=DUTY_CMH2O)

    # The pump still plays its two carriers; ten seconds give bins of 0.1 Hz.
    spectrum = np.abs(np.fft.rfft(np.subtract(rig.pump[-10_000:], 128)))
    assert set(np.argsort(spectrum)[-2:] / 10) == {5, 20}

    jitter_us = max(figures.longest_sample_us - PERIOD_US, PERIOD_US - figures.shortest_sample_us)
    with capsys.disabled():
        print(
            f"\n{sketch}, {rig.t:.0f} simulated seconds:"
            f"\n  longest pass of loop() {figures.longest_pass_us} µs of {PERIOD_US}"
            f"\n  sample spacing off by at most {jitter_us} µs"
            f"\n  RAM {figures.static_bytes} static + {figures.stack_bytes} stack of {RAM_BYTES}"
            f"\n  {status.lost_samples} samples lost, {status.bad_frames} bad frames"
            f"\n  airway opened {rig.patient.opened_by_pressure - shut:.1f} s after it first shut"
            f"\n  pressure began to fall {fell_after_s:.2f} s after the host's last byte"
        )
    assert 0 < figures.longest_pass_us < PERIOD_US
    assert jitter_us < PERIOD_US / 2
    assert 0 < figures.stack_bytes < 512  # what the linker keeps free
