"""The tubing and exhaust port between the device's sensors and the mask."""

import math

from rtresp.dsp.jit import Record, inline
from rtresp.profile import Circuit


class Tubing(Record):
    """`rtresp.profile.Circuit`, for kernels."""

    compliance: float
    resistance: float
    inertance: float
    port_k1: float
    port_k2: float


def tubing(circuit: Circuit) -> Tubing:
    return Tubing.new(**vars(circuit))


@inline
def port_resistance(circuit: Tubing, pressure: float) -> float:
    """What a small oscillation meets: the slope of the port's curve, k1 + 2·k2·flow."""
    return math.sqrt(circuit.port_k1**2 + 4 * circuit.port_k2 * abs(pressure)) + 1e-9


@inline
def port_flow(circuit: Tubing, pressure: float) -> float:
    """The root of pressure = k1·flow + k2·flow², in the form that also holds for k2 = 0."""
    return 2 * pressure / (circuit.port_k1 + port_resistance(circuit, pressure))


@inline
def at_mask(
    circuit: Tubing, pressure: complex, flow: complex, hz: float, mask_pressure: float
) -> tuple[complex, complex]:
    """Carry the phasors from the device to the nose, with half the compliance at each end."""
    omega = 2 * math.pi * hz
    shunt = complex(0, omega * circuit.compliance / 2)
    flow -= shunt * pressure
    pressure -= complex(circuit.resistance, omega * circuit.inertance) * flow
    return pressure, flow - (shunt + 1 / port_resistance(circuit, mask_pressure)) * pressure
