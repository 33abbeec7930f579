"""What the oscillation meets in a sleeper: the nose and the acoustic airway, as a table.

Its axes are narrowing (0 open, 1 shut), wall stiffness and lung inflation.
"""

from functools import lru_cache

import numpy as np

from rtresp.arrays import Complexes, Floats
from rtresp.dsp.jit import inline, kernel
from simulators.acoustics import airway_impedance, nose_impedance

SLACK, TAUT = 30_000.0, 70_000.0
SHAPE = (17, 9, 3)
_MATCHED_AT_HZ = 5.0


@lru_cache(maxsize=64)
def tabulate(hz: float, nose: float, shut: float) -> Complexes:
    """Impedance in cmH2O·s/L, for a pharynx whose closing adds `shut` to it."""
    airway = airway_impedance(
        hz,
        obstruction=_obstructions(shut)[:, None, None],
        wall_stiffness=np.linspace(SLACK, TAUT, SHAPE[1])[:, None],
        leak_mm2=0.0,
        inflation=np.linspace(0, 1, SHAPE[2]),
    )
    return np.asarray(airway + nose_impedance(hz, nose))


def _obstructions(shut: float) -> Floats:
    """The acoustic model's obstructions that move its impedance in even steps up to `shut`."""
    tried = 1 - np.geomspace(1, 1e-3, 80)
    impedance = airway_impedance(
        _MATCHED_AT_HZ, obstruction=tried, wall_stiffness=SLACK, leak_mm2=0.0, inflation=0.5
    )
    moved = np.maximum.accumulate(np.abs(impedance - impedance[0]))
    return np.asarray(np.interp(np.linspace(0, min(shut, moved[-1]), SHAPE[0]), moved, tried))


@inline
def look_up(table: Complexes, narrowing: float, stiffness: float, inflation: float) -> complex:
    i, x = _cell(narrowing, SHAPE[0])
    j, y = _cell((stiffness - SLACK) / (TAUT - SLACK), SHAPE[1])
    k, z = _cell(inflation, SHAPE[2])
    load = 0j
    for a in range(2):
        for b in range(2):
            edge = (1 - z) * table[i + a, j + b, k] + z * table[i + a, j + b, k + 1]
            load += (x if a else 1 - x) * (y if b else 1 - y) * edge
    return load


@kernel
def look_up_all(
    table: Complexes, narrowing: Floats, stiffness: Floats, inflation: Floats
) -> Complexes:
    loads = np.empty(len(narrowing), np.complex128)
    for i in range(len(loads)):
        loads[i] = look_up(table, narrowing[i], stiffness[i], inflation[i])
    return loads


@inline
def _cell(share: float, nodes: int) -> tuple[int, float]:
    place = min(max(share, 0.0), 1.0) * (nodes - 1)
    index = min(int(place), nodes - 2)
    return index, place - index
