"""How long an hour of the sleeping patient takes, once warm. 3.6 s is 1,000 times real time."""

import pytest

from simulators import open_simulation


@pytest.mark.parametrize("size", [200, 4096])
def test_an_hour_at_200_hz_with_both_carriers(benchmark, size, short):
    def simulate():
        simulation = open_simulation("severe", duration_s=900 if short else 3600)
        for _ in simulation.chunks(size):
            pass
        return simulation.truth()

    assert benchmark.pedantic(simulate, rounds=5, warmup_rounds=1)
