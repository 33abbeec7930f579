"""Joins a simulated Uno to a patient on one side, and to a running `rtresp run` on the other."""

import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager

import numpy as np

from simulators.circuit import drive
from simulators.scenario import Scenario
from simulators.simulation import Simulation

STEP_MS = 20
SAFE_CMH2O = 4
DUTY_CMH2O = 25 / 255
HOST_IS_LATE_S = 0.6  # it speaks twice a second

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
        self.shut_s = Counter()
        """By the minute."""
        self._opened_in = None  # the minute
        self._mask_cmh2o = 0.0  # smoothed, so that the oscillation opens nothing

    def breathe(self, circuit, samples):
        t, seconds = samples["t"], len(samples) / 1000
        minute, second = divmod(t[0], 60)
        is_slack = second >= 35 and self._opened_in != minute
        is_shut = is_slack and self._mask_cmh2o < self.OPENING_CMH2O
        if is_shut:
            self.first_shut = self.first_shut or t[0]
            self.shut_s[int(minute)] += seconds
        elif is_slack:
            self._opened_in, self.opened_by_pressure = minute, self.opened_by_pressure or t[0]
        samples["resistance"] = 55 if is_shut else 9
        samples["inertance"], samples["compliance"] = 0.015, 0.03
        samples["forced_flow"] = 0 if is_shut else 0.45 * np.sin(2 * np.pi * t / 3.5)
        drive(circuit, samples)
        self._mask_cmh2o += (samples["mask_pressure"].mean() - self._mask_cmh2o) * seconds

    def truth(self, until):
        return []


class AnalogWiring:
    """Wires the Uno's ADC and blower pin to the patient, for the sketches without a loop."""

    def __init__(self, board, patient):
        self.board = board
        settings = {"rate_hz": 1000, "duration_s": 600, "rig.blower.pressure": SAFE_CMH2O}
        self._simulation = Simulation(Scenario().updated(settings), patient)
        self.blower, self.pump = [], []
        """For each millisecond: cmH2O, and the duty."""

    @property
    def t(self):
        return len(self.blower) / 1000

    def advance(self, ms):
        sensors = self._simulation.read(ms)
        counts = sensors["pressure"] / 0.03 + 102, sensors["flow"] / 0.005 + 512
        blower, pump = self.board.run(*counts)
        self.blower += (blower * DUTY_CMH2O).tolist()
        self.pump += pump.tolist()
        self._simulation.set_pressure(self.blower[-1])


class Cable:
    """Joins the Uno's UART to the host's port, and keeps the host's clock."""

    def __init__(self, wiring, port, host, clock):
        self._wiring, self._port, self._host, self._clock = wiring, port, host, clock
        self.heard_at = -HOST_IS_LATE_S
        """When the host's last bytes came."""
        self._unsent = b""

    def run_until(self, condition, at_most_s):
        wiring = self._wiring
        give_up = wiring.t + at_most_s
        while not condition():
            assert wiring.t < give_up
            if heard := self._port.read():
                wiring.board.write(heard)
                self.heard_at = wiring.t
            wiring.advance(STEP_MS)
            self._clock[0] = wiring.t
            self._unsent += wiring.board.read()
            self._unsent = self._unsent[self._port.write(self._unsent) :]
            is_late = self._unsent or wiring.t - self.heard_at >= HOST_IS_LATE_S
            if is_late and self._host.poll() is None:
                time.sleep(STEP_MS / 1000)  # it outruns a real board only while the host keeps up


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
