import numpy as np
import pytest

from rtresp.errors import InputError
from simulators.acoustics import airway_impedance, nose_impedance
from simulators.acoustics.fit import BREATH, fit_walls
from simulators.acoustics.walls import FITTED


def breathe(**state):
    """Modulus, and phase in π, through one breath at 20 Hz."""
    z = airway_impedance(20, inflation=BREATH, **state)
    return abs(z), np.angle(z) / np.pi


def obstruct(degree, **state):
    return breathe(obstruction=degree, wall_stiffness=np.inf, **state)


def test_the_fit_gives_the_shipped_walls():
    assert fit_walls() == pytest.approx(FITTED, rel=0.01)


def test_quiet_breathing_spans_the_papers_phases():
    _, phase = breathe()
    assert (phase.min(), phase.max()) == pytest.approx((-0.15, -0.05), abs=0.002)


def test_a_leak_lowers_the_modulus_and_raises_the_phase():
    (sealed, before), (leaking, after) = breathe(), breathe(leak_mm2=2)
    assert np.all(leaking < 0.98 * sealed)
    assert np.all(after > before + 0.01)


def test_softening_raises_the_phase_and_hardly_moves_the_modulus():
    (firm, before), (soft, after) = breathe(), breathe(wall_stiffness=30_000)
    assert np.all(after > before + 0.005)
    assert soft == pytest.approx(firm, rel=0.03)


def test_obstruction_raises_the_modulus_fivefold_but_only_late():
    clear, _ = obstruct(0)
    assert obstruct(0.8)[0] == pytest.approx(clear, rel=0.1)
    assert np.all(obstruct(0.993)[0] > 5 * clear)


def test_unlike_the_paper_obstruction_lowers_the_phase_only_near_closure():
    _, clear = obstruct(0)
    assert np.all(obstruct(0.993)[1] > clear + 0.2)
    assert np.all(obstruct(0.9999)[1] < clear - 0.2)


def test_with_the_phase_mirrored_obstruction_lowers_it_and_its_swing():
    walls = fit_walls(mirrored=True)
    clear, narrow = (-obstruct(degree, walls=walls)[1] for degree in (0, 0.993))
    assert np.all(narrow < clear - 0.05)
    assert np.ptp(narrow) < np.ptp(clear) / 2


def test_slow_breathing_meets_the_lungs_compliance():
    # 50 mL/cmH2O in the wall, and up to 1.6 in the air.
    compliance = -1 / (2 * np.pi * 0.01 * airway_impedance(0.01).imag)
    assert compliance == pytest.approx(0.0515, rel=0.02)


@pytest.mark.parametrize("hz", [4, 5, 10, 20, 30])
def test_nose_and_airway_are_in_the_clinical_range(hz):
    z = nose_impedance(hz) + airway_impedance(hz, inflation=BREATH)
    assert abs(z) == pytest.approx(11, abs=4)


def test_the_nose_is_its_resistance_and_inertive():
    z = nose_impedance([5, 20], resistance=3)
    assert z.real == pytest.approx(3)
    assert 0 < z[0].imag < z[1].imag


def test_arguments_broadcast():
    z = airway_impedance([[5], [20]], obstruction=[0, 0.5, 0.9], leak_mm2=[0, 1, 2])
    assert z.shape == (2, 3)
    assert z[1, 2] == pytest.approx(airway_impedance(20, obstruction=0.9, leak_mm2=2))


def test_the_airway_never_gives_energy_even_at_the_extremes():
    hz, degree, stiffness, leak = np.ix_(
        np.geomspace(0.01, 5000, 40),
        [0, 1e-12, 1e-4, 0.5, 0.99, 1 - 1e-6, np.nextafter(1, 0)],
        [100, 3000, 70_000, np.inf],
        [0, 0.01, 500],
    )
    z = airway_impedance(hz, obstruction=degree, wall_stiffness=stiffness, leak_mm2=leak)
    assert np.all(np.isfinite(z))
    assert np.all(z.real > 0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("hz", 0),
        ("hz", np.inf),
        ("obstruction", 1),
        ("obstruction", [0.5, -0.1]),
        ("wall_stiffness", 0),
        ("leak_mm2", -1),
        ("inflation", np.nan),
    ],
)
def test_a_value_out_of_range_is_named(name, value):
    with pytest.raises(InputError, match=name):
        airway_impedance(**{"hz": 20, name: value})


def test_a_negative_nose_is_refused():
    with pytest.raises(InputError, match="resistance"):
        nose_impedance(20, -1)
