import numpy as np
import pytest

from simulators.acoustics import ducts
from simulators.acoustics.walls import FITTED

AREA = 2.5e-4
LOAD = 3e5 - 1e5j
OMEGA = 2 * np.pi * np.array([1, 5, 20, 100])


def test_a_capillary_has_poiseuilles_resistance():
    expected = 8 * np.pi * ducts.VISCOSITY / 1e-8**2
    assert ducts.series_impedance(1.0, 1e-8).real == pytest.approx(expected)


def test_a_wide_open_tube_is_a_mass_with_positive_phase():
    expected = 100j * ducts.DENSITY * 0.1 / 0.1
    assert ducts.tube(0, 100.0, 0.1, 0.1) == pytest.approx(expected, rel=0.01)


def test_a_closed_tube_resonates_at_a_quarter_wave():
    hz = np.arange(300, 700)
    z = ducts.closed_tube(2 * np.pi * hz, AREA, 0.17)
    assert hz[np.argmin(abs(z))] == pytest.approx(352.5 / (4 * 0.17), rel=0.02)


@pytest.mark.parametrize("ratio", [1.0001, 2, 100])
def test_the_hankel_solution_matches_a_finely_sliced_horn(ratio):
    omega = np.append(OMEGA, 2 * np.pi * 3000)
    series = ducts.series_impedance(omega, AREA) * 0.02
    shunt = ducts.shunt_admittance(omega, AREA, FITTED.pharynx(omega, 30_000)) * 0.02
    slices, z = 20_000, LOAD
    for growth in 1 + (ratio - 1) * (np.arange(slices)[::-1] + 0.5) / slices:
        half = series * growth / slices / 2
        z = half + 1 / (shunt / growth / slices + 1 / (half + z))
    assert ducts.horn(LOAD, series, shunt, ratio) == pytest.approx(z, rel=1e-6)


@pytest.mark.parametrize(
    ("degree", "tolerance"), [(0, 1e-6), (0.5, 0.001), (0.9, 0.01), (0.99, 0.01), (0.998, 0.01)]
)
def test_a_constriction_matches_cylinders_with_their_own_losses(degree, tolerance):
    wall = FITTED.pharynx(OMEGA, 30_000)
    edges = np.geomspace(1 / (1 - degree), 1, 301) if degree else np.ones(301)
    growth = (edges[1:] + edges[:-1]) / 2
    lengths = 0.02 * (np.diff(edges) / (1 - edges[0]) if degree else np.full(300, 1 / 300))
    areas = np.append(AREA * (1 - degree) * growth, AREA / growth)
    z = LOAD
    for area, length in zip(areas, np.tile(lengths, 2), strict=True):
        z = ducts.tube(z, OMEGA, area, length, wall)
    found = ducts.constriction(LOAD, OMEGA, AREA, 0.04, degree, wall)
    assert found == pytest.approx(z, rel=tolerance)
