"""What the oscillation meets in a sleeper: the nose and the acoustic airway, as a table.

Its axes are narrowing (0 open, 1 shut), wall stiffness and lung inflation.
"""

from functools import lru_cache

import numpy as np

from rtresp.arrays import Complexes, Floats
from rtresp.dsp.jit import inline, kernel
from simulators.acoustics import airway_impedance, nose_impedance
from simulators.circuit import Sample, Samples, inverse

SLACK, TAUT = 30_000.0, 70_000.0
SHAPE = (17, 9, 3)
_MATCHED_AT_HZ = 5.0


@lru_cache(maxsize=64)
def tabulate(hz: float, nose: float, shut: float, slit: float) -> Complexes:
    """Impedance in cmH2O·s/L, for a pharynx whose closing adds `shut` to it.

    The airway model narrows to a round duct, whose air has inertia. A thin slit only resists.
    """
    airway = airway_impedance(
        hz,
        obstruction=_obstructions(shut)[:, None, None],
        wall_stiffness=np.linspace(SLACK, TAUT, SHAPE[1])[:, None],
        leak_mm2=0.0,
        inflation=np.linspace(0, 1, SHAPE[2]),
    )
    as_slit = airway[0] + np.linspace(0, shut, SHAPE[0])[:, None, None]
    return np.asarray((1 - slit) * airway + slit * as_slit + nose_impedance(hz, nose))


def _obstructions(shut: float) -> Floats:
    """The acoustic model's obstructions that move its impedance in even steps up to `shut`."""
    tried = 1 - np.geomspace(1, 1e-3, 80)
    impedance = airway_impedance(
        _MATCHED_AT_HZ, obstruction=tried, wall_stiffness=SLACK, leak_mm2=0.0, inflation=0.5
    )
    moved = np.maximum.accumulate(np.abs(impedance - impedance[0]))
    return np.asarray(np.interp(np.linspace(0, min(shut, moved[-1]), SHAPE[0]), moved, tried))


@inline
def look_up(tables: Complexes, carrier: int, radians_per_s: float, sample: Sample) -> complex:
    """The admittance at one instant: the table's load, what is in series, and the cheeks beside."""
    i, x = _cell(sample.narrowing, SHAPE[0])
    j, y = _cell((sample.stiffness - SLACK) * (1 / (TAUT - SLACK)), SHAPE[1])
    k, z = _cell(sample.inflation, SHAPE[2])
    resistance, reactance = sample.series, -sample.elastance / radians_per_s
    for a in range(2):
        for b in range(2):
            weight = (x if a else 1 - x) * (y if b else 1 - y)
            low, high = tables[carrier, i + a, j + b, k], tables[carrier, i + a, j + b, k + 1]
            resistance += weight * (low.real + z * (high.real - low.real))
            reactance += weight * (low.imag + z * (high.imag - low.imag))
    return inverse(complex(resistance, reactance)) + complex(0, radians_per_s * sample.cheeks)


@kernel
def look_up_all(tables: Complexes, radians_per_s: float, samples: Samples) -> Complexes:
    """The impedance at each sample, by the first of `tables`."""
    loads = np.empty(len(samples), np.complex128)
    for i in range(len(loads)):
        loads[i] = inverse(look_up(tables, 0, radians_per_s, samples[i]))
    return loads


@inline
def _cell(share: float, nodes: int) -> tuple[int, float]:
    place = min(max(share, 0.0), 1.0) * (nodes - 1)
    index = max(min(int(place), nodes - 2), 0)
    return index, place - index
