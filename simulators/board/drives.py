"""What a board drives: the blower, behind its limits and watchdog, and the oscillation pump."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.packets import WATCHDOG_S, Carrier, Limits, Watchdog
from rtresp.source import Chunk
from simulators.scenario import Scenario
from simulators.simulation import Simulation
from simulators.sleeper import Sleeper

SCENARIO_DRIVE = 0.5
"""The share of the pump's full drive that gives the scenario's amplitude."""


class Blower:
    """The target that the blower is given."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.target = self._wanted = limits.safe_cmh2o
        self.watchdog = Watchdog.WAITING
        self._silent_s = self._host_silent_s = 0.0

    def command(self, cmh2o: float) -> float:
        """Head for `cmh2o`, or for the nearest limit, which is then returned."""
        self._wanted = min(max(cmh2o, self.limits.min_cmh2o), self.limits.max_cmh2o)
        self.watchdog = Watchdog.FOLLOWING
        self.feed_watchdog()
        return self._wanted

    def feed_watchdog(self) -> None:
        self._silent_s = self._host_silent_s = 0.0

    def step(self, seconds: float, host_seconds: float) -> None:
        # A host keeps its heartbeat by its own clock, however fast the patient's runs.
        is_silent = min(self._silent_s, self._host_silent_s) >= WATCHDOG_S
        if is_silent and self.watchdog is Watchdog.FOLLOWING:
            self.watchdog, self._wanted = Watchdog.FALLBACK, self.limits.safe_cmh2o
        self._silent_s += seconds
        self._host_silent_s += host_seconds
        most = self.limits.slew_cmh2o_s * seconds
        self.target = min(max(self._wanted, self.target - most), self.target + most)


class PumpedSimulation(Simulation):
    """A simulation whose carriers can be changed as it runs."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        circuit = self._rig.circuit
        self._full_drive = circuit.amplitude / SCENARIO_DRIVE, circuit.pump_flow / SCENARIO_DRIVE
        self.reset_carriers()

    def reset_carriers(self) -> None:
        oscillation = self.scenario.rig.oscillation
        self._tune([Carrier(hz, SCENARIO_DRIVE) for hz in oscillation.carriers_hz])

    def set_carrier(self, index: int, carrier: Carrier) -> None:
        """The circuit has one amplitude, so every carrier that is on takes the new one."""
        carriers = list(self.carriers)
        carriers[index] = carrier
        if drive := carrier.amplitude:
            carriers = [Carrier(each.hz, each.amplitude and drive) for each in carriers]
        self._tune(carriers)

    def read(self, size: float = np.inf) -> Chunk:
        chunk = dict(super().read(size))
        if "trigger" in chunk:
            waves = np.sin(2 * np.pi * np.outer(self.true_signals.t, self._actual_hz))
            chunk["trigger"] = np.where(np.isnan(chunk["trigger"]), np.nan, waves.sum(1))
        return chunk

    def _tune(self, carriers: Sequence[Carrier]) -> None:
        self.carriers = tuple(carriers)
        error = self.scenario.rig.oscillation.frequency_error
        self._actual_hz = [each.hz * (1 + error) for each in carriers if each.amplitude]
        drive = max((each.amplitude for each in carriers), default=0.0)
        circuit = self._rig.circuit
        circuit.amplitude, circuit.pump_flow = (drive * full for full in self._full_drive)
        circuit.carriers = len(self._actual_hz)
        for k, hz in enumerate(self._actual_hz):
            circuit.radians_per_s[k] = 2 * np.pi * hz
            circuit.turn[k] = np.exp(2j * np.pi * hz * circuit.step_s)
            if isinstance(self._patient, Sleeper):
                self._patient._loads[k] = self._patient._table(hz)
        if not isinstance(self._patient, Sleeper):
            circuit.integrated = circuit.carriers
