"""What stands beside the airway and takes part of the oscillation: cheeks, mask and tubing.

On a rig without flow, the pump's own flow divides between the airway and the tubing:

    pressure = gain / (tubing's admittance + airway's admittance)

The gain is not known, and is taken from the times when the airway is open.
"""

import math

from rtresp.dsp.circuit import Tubing, port_resistance
from rtresp.dsp.jit import inline
from rtresp.profile import OPEN_MODULUS, SHUT_MODULUS

# Whatever the circuit, the airway's modulus rises by at least this power of the amplitude's rise.
_LEAST_POWER = 1.4
USUAL_POWER = 0.5
"""The amplitude rises as about this power of the airway's modulus."""
_LEAST_LOSS = 0.08  # of the admittance; under it a skew of the sensors is likelier than a shunt


@inline
def without_shunt(impedance: complex) -> float:
    """The resistance that would take as much power, which is the inverse of the conductance.

    Cheeks and dead space are compliances, which store air and give it back. However much of the
    oscillation they take, the part that is in phase with the pressure goes through the airway.
    """
    square = impedance.real**2 + impedance.imag**2
    return square / max(impedance.real, _LEAST_LOSS * math.sqrt(square))


@inline
def beside_airway(admittance: complex, circuit: Tubing, mask_pressure: float) -> complex:
    return admittance + 1 / port_resistance(circuit, mask_pressure)


@inline
def ratio_from_gain(gain: complex, open_gain: complex, beside: complex, is_fit: bool) -> float:
    """`gain` is what it would be if the airway were open now, so it rises as that narrows."""
    ratio = math.pow(abs(gain) / abs(open_gain), _LEAST_POWER)
    if not (is_fit and ratio > 1):
        return ratio
    admittance = (beside + 1 / OPEN_MODULUS) * open_gain / gain - beside
    return max(ratio, 1 / max(OPEN_MODULUS * abs(admittance), OPEN_MODULUS / SHUT_MODULUS))
