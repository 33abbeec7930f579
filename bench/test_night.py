"""How long a whole night takes, once warm."""

from rtresp import Engine, Profile
from rtresp.engine import REPLAY_BLOCK
from simulators import open_simulation


def test_eight_hours_at_200_hz_with_both_carriers(benchmark):
    simulation = open_simulation("scripted", duration_s=8 * 3600)
    profile = Profile().updated(simulation.settings)
    chunks = list(simulation.chunks(REPLAY_BLOCK))

    def analyse():
        engine = Engine(profile, rate=simulation.rate)
        for chunk in chunks:
            engine.push(**chunk)
        return engine.finish()[-1]

    summary = benchmark.pedantic(analyse, rounds=5, warmup_rounds=1)
    assert summary.counts["apnea"] > 0
