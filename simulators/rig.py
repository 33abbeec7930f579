"""The machine around the patient: its circuit, the fit of the mask and the sensors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtresp.arrays import Floats
from simulators.catheter import Catheter
from simulators.circuit import Sample, Samples, new_circuit
from simulators.envelope import Envelope
from simulators.scenario import Scenario, Sensor
from simulators.script import Cue

_ROOT_OF_10_CMH2O = math.sqrt(10)  # leaks are given at this pressure
_OPEN_MASK = 5.0  # L/s through a mask that is off, at 1 cmH2O
_SAMPLE = Sample.dtype()


class Rig:
    """Lays out samples for a patient to breathe into, and reads the result as sensors would."""

    def __init__(
        self, scenario: Scenario, cues: Sequence[Cue], random: np.random.Generator
    ) -> None:
        settings = scenario.rig
        self._is_superposed = scenario.model != "scripted"
        self.circuit = new_circuit(settings, scenario.rate_hz, superposed=self._is_superposed)
        self.actual_hz = settings.oscillation.actual_hz
        """Of the carriers that are on."""
        self._usual_drive = self.circuit.amplitude, self.circuit.pump_flow
        second = "trigger" if settings.sensors == "pressure" else "flow"
        self.channels = ("pressure", second, *(["pes"] if settings.pes.enabled else []))
        self._settings = settings
        self._leak = Envelope([(c.t, c.end, c.leak) for c in cues if c.kind == "leak"], 1.0)
        self._off = Envelope([(c.t, c.end, 1) for c in cues if c.kind == "mask_off"], 0.5)
        self._lost = Envelope([(c.t, c.end, 1) for c in cues if c.kind == "signal_loss"], 1e-6)
        # A stream each, so that what is drawn does not depend on the size of a chunk.
        pressure, flow, self._dropouts, pes = random.spawn(4)
        self._pressure = _Transducer(settings.pressure, pressure)
        self._flow = _Transducer(settings.flow, flow)
        self._catheter = Catheter(settings.pes, scenario.duration_s, pes)

    @property
    def profile_settings(self) -> dict[str, Any]:
        """What the engine has to know about this rig, by the dotted keys of its profile."""
        rig = self._settings
        return {
            "sensors": "device" if rig.sensors == "device" else "mask",
            "oscillometry.carriers_hz": rig.oscillation.carriers_hz,
            **{key: value for key, value, _ in rig.circuit.walk("circuit.")},
        }

    def tune(self, carriers_hz: Sequence[float], gain: float) -> None:
        """Run these carriers, at `gain` times the scenario's amplitude."""
        circuit, error = self.circuit, self._settings.oscillation.frequency_error
        self.actual_hz = tuple(hz * (1 + error) for hz in carriers_hz)
        circuit.amplitude, circuit.pump_flow = (gain * usual for usual in self._usual_drive)
        circuit.carriers = len(carriers_hz)
        circuit.integrated = 0 if self._is_superposed else circuit.carriers
        for k, hz in enumerate(self.actual_hz):
            circuit.radians_per_s[k] = 2 * np.pi * hz
            circuit.turn[k] = np.exp(2j * np.pi * hz * circuit.step_s)

    def prepare(self, t: Floats) -> Samples:
        """Samples at times `t`, with the rig's own inputs set."""
        samples = np.zeros(len(t), _SAMPLE)
        off = np.minimum(self._off(t), 1)
        leak = self._settings.leak + self._leak(t)
        samples["t"] = t
        samples["opening"] = leak / _ROOT_OF_10_CMH2O + _OPEN_MASK * off
        samples["worn"] = 1 - off
        return samples

    def measure(self, samples: Samples) -> dict[str, Floats]:
        """What the sensors make of `samples`."""
        rig, t = self._settings, samples["t"]
        if rig.sensors == "device":
            pressure, flow = samples["device_pressure"], samples["device_flow"]
        else:
            pressure, flow = samples["mask_pressure"], samples["nasal_flow"] + samples["leak"]
        chunk = {"pressure": self._pressure.read(pressure, t)}
        if rig.sensors == "pressure":
            chunk["trigger"] = np.sin(2 * np.pi * np.outer(t, self.actual_hz)).sum(1)
        else:
            chunk["flow"] = self._flow.read(flow, t)
        if rig.pes.enabled:
            chunk["pes"] = self._catheter.read(samples["pes"], samples["heart"], t)
        missing = (self._dropouts.random(len(t)) < rig.dropouts) | (self._lost(t + 1e-7) > 0)
        for values in chunk.values():
            values[missing] = np.nan
        return chunk


class _Transducer:
    def __init__(self, sensor: Sensor, random: np.random.Generator) -> None:
        self._sensor = sensor
        self._random = random
        self._drift_radians_per_s = 2 * np.pi / random.uniform(600, 3600)

    def read(self, true: Floats, t: Floats) -> Floats:
        sensor = self._sensor
        drift = sensor.drift * np.sin(self._drift_radians_per_s * t)
        values: Floats = true + drift + sensor.noise * self._random.standard_normal(len(t))
        return np.round(values / sensor.step) * sensor.step if sensor.step else values
