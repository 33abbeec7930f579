import numba
import numpy as np

from rtresp.dsp.filter_bank import Delayed, advance, convolve, delay, hold, keep, side_by_side
from rtresp.dsp.jit.lanes import lanes


def run(section, history, taps, x, y):
    for i in range(len(x)):
        held, out = advance(hold(section), lanes(x[i, 0], x[i, 1], x[i, 2], x[i, 3]))
        keep(section, held)
        delay(history, i, out)
        out = convolve(history, taps, i)
        for lane in range(4):
            y[i, lane] = out[lane]


def filtered(function):
    random = np.random.default_rng(0)
    (section,) = side_by_side(random.uniform(-0.4, 0.4, (4, 1, 6)))
    x, y = random.normal(size=(50, 4)), np.zeros((50, 4))
    function(section, np.zeros(8, Delayed.dtype()).view(np.recarray), random.normal(size=3), x, y)
    return y


def test_compiled_lanes_give_the_same_as_numpy():
    """Apart from rounding, since numpy rounds twice in `multiply_add`."""
    compiled = filtered(numba.njit(run))
    assert len(np.unique(compiled)) == 200
    np.testing.assert_allclose(compiled, filtered(run), rtol=0, atol=1e-14)
