"""A sleeper's brain, muscles and pharynx, one sample at a time.

    ventilation ─ CO2 ─ delay ─ drive ─ muscles ─ lungs ─ pharynx ─ nose ─ mask
                                           └─ arousal ─ tone ─┘

Drive and ventilation are 1 in quiet sleep. Pressures are in cmH2O and flows in L/s. A constant
names its source; one that names none is assumed. docs/simulator.md lists the sources.
"""

from rtresp.arrays import Complexes, Floats
from rtresp.dsp.jit import kernel
from simulators.body.arousal import follow_sleep
from simulators.body.chest import move_air
from simulators.body.drive import begin_breath, begin_lent_breath, exchange_gas, sense_co2
from simulators.body.passages import set_passages
from simulators.body.pharynx import set_tone
from simulators.body.seal import leak_opening
from simulators.body.state import Body, Breath, Breaths, note
from simulators.circuit import Circuit, Samples, superpose
from simulators.load import look_up
from simulators.night import Night

__all__ = ["Breath", "Breaths", "live"]


@kernel
def live(
    body: Body,
    night: Night,
    loads: Complexes,
    lent_waves: Floats,
    lent_breaths: Floats,
    breaths: Breaths,
    circuit: Circuit,
    samples: Samples,
) -> None:
    """Breathe through `samples`, adding to `breaths`. `loads` holds a table for each carrier.

    The two lent arrays are those of a `LentBreathing`, or have no rows.
    """
    is_lent = len(lent_breaths) > 0
    for i in range(len(samples)):
        sample = samples[i]
        now = night[int(sample.t)]
        breath = breaths[max(body.breaths - 1, 0)]
        follow_sleep(body, now, breath, circuit.blower, sample)
        sense_co2(body, now, circuit.blower, sample.t)
        if sample.t >= breath.start + breath.period:
            breath = breaths[body.breaths]
            if is_lent:
                begin_lent_breath(body, now, breath, sample.t, lent_breaths[body.breaths])
            else:
                begin_breath(body, now, breath, sample.t)
        set_tone(body, now)
        set_passages(body, now, breath, sample.t)
        sample.opening += leak_opening(body, now, circuit.blower)
        move_air(body, now, breath, lent_waves, circuit, sample)
        exchange_gas(body, breath, is_lent)
        note(body, breath, sample)
        for k in range(circuit.carriers):
            admittance = look_up(loads, k, circuit.radians_per_s[k], sample)
            superpose(circuit, sample, k, admittance)
