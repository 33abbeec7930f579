import numpy as np

from rtresp import Engine


def test_status_names_the_carriers_that_are_there():
    t = np.arange(0, 30, 0.005)
    low, high = np.sin(10 * np.pi * t) * (t < 20), np.sin(40 * np.pi * t) * (t < 10)
    flow = 0.5 * np.sin(np.pi * t / 2) + 0.05 * (low + high)
    engine = Engine(rate=200, channels=("pressure", "flow"), topics=["status"])
    statuses = engine.push(pressure=8 + 0.25 * (low + high), flow=flow)
    assert [statuses[s].carriers_hz for s in (8, 18, 28)] == [[5, 20], [5], []]
