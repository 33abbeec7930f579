"""The engine beside its peers, on the same data in one run. Each group is one comparison."""

import time
from collections import deque

import numpy as np
import pytest
from scipy import signal

from bench.real_nights import CARDS
from rtresp import Engine, Profile, load_profile
from rtresp.control import AutoPap
from rtresp.engine import REPLAY_BLOCK
from rtresp.framing import Framer
from rtresp.messages import TOPICS
from rtresp.recordings import open_recording
from rtresp.setup import Setup
from rtresp.stages import STAGES
from simulators import open_simulation

EIGHT_HOURS_S = 8 * 3600
NIGHT = "1 A real night at 25 Hz"
BREATHS = "2 Breath finding"
CARRIERS = "3 Both carriers at 200 Hz"
SAMPLE = "4 One sample, times 60,000"
SAMPLES = 60_000


def timed(benchmark, function, rounds=9):
    return benchmark.pedantic(function, rounds=rounds, warmup_rounds=1)


def whole(source):
    chunks = list(source.chunks(REPLAY_BLOCK))
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in source.channels}


def blocks(channels, size=REPLAY_BLOCK):
    for start in range(0, len(channels["flow"]), size):
        yield {name: values[start : start + size] for name, values in channels.items()}


def analyse(profile, rate, channels):
    engine = Engine(profile, rate=rate, channels=channels)
    messages = [message for block in blocks(channels) for message in engine.push(**block)]
    return messages + engine.finish()


@pytest.fixture(scope="module")
def real():
    """The first eight hours of a night that was recorded in one piece."""
    path = CARDS / "card-b/DATALOG/20010109/20010109_232431_BRP.edf"
    if not path.exists():
        pytest.skip("the real recordings are not in ../shared/data")
    return {name: x[: 25 * EIGHT_HOURS_S] for name, x in whole(open_recording(path)).items()}


@pytest.fixture(scope="module")
def simulated(short):
    return whole(open_simulation("scripted", duration_s=1800 if short else EIGHT_HOURS_S))


@pytest.fixture(scope="module")
def neurokit():
    return pytest.importorskip("neurokit2")


@pytest.mark.benchmark(group=NIGHT)
def test_night_rtresp(benchmark, real):
    assert timed(benchmark, lambda: analyse(load_profile("resmed"), 25, real))[-1].breaths > 5000


@pytest.mark.benchmark(group=NIGHT)
def test_night_neurokit(benchmark, real, neurokit):
    _, found = timed(benchmark, lambda: neurokit.rsp_process(real["flow"], sampling_rate=25), 3)
    assert len(found["RSP_Peaks"]) > 5000


@pytest.mark.benchmark(group=NIGHT)
def test_night_psgscoring(benchmark, real):
    detect = pytest.importorskip("psgscoring.respiratory").detect_respiratory_events
    asleep = ["N2"] * (EIGHT_HOURS_S // 30)
    found = timed(benchmark, lambda: detect(real["flow"], None, None, None, 25, 1, asleep), 3)
    assert found["success"]


@pytest.mark.benchmark(group=BREATHS)
def test_breaths_rtresp(benchmark, real):
    """From raw flow to measured and scored breaths: the chain up to that stage."""
    setup = Setup(load_profile("resmed"), 25.0, ("flow",))
    names = list(STAGES)[: list(STAGES).index("breaths") + 1]

    def find():
        framer, stages, count = Framer(setup), [STAGES[name](setup) for name in names], 0
        for block in map(framer.add, blocks({"flow": real["flow"]})):
            for stage in stages:
                stage.process(block)
            count += len(block.breaths)
        return count

    assert timed(benchmark, find) > 5000


@pytest.mark.benchmark(group=BREATHS)
def test_breaths_neurokit(benchmark, real, neurokit):
    def find():
        return neurokit.rsp_peaks(neurokit.rsp_clean(real["flow"], 25), 25)[1]

    assert len(timed(benchmark, find)["RSP_Peaks"]) > 5000


@pytest.mark.benchmark(group=CARRIERS)
def test_carriers_rtresp(benchmark, simulated):
    assert timed(benchmark, lambda: analyse(Profile(), 200, simulated))[-1].change_points > 0


@pytest.mark.benchmark(group=CARRIERS)
def test_carriers_sosfilt(benchmark, simulated):
    bands = [signal.butter(2, (hz - 1, hz + 1), "bandpass", fs=200, output="sos") for hz in (5, 20)]
    passed = timed(
        benchmark, lambda: [signal.sosfilt(b, x) for b in bands for x in simulated.values()]
    )
    assert len(passed) == 4


@pytest.mark.benchmark(group=SAMPLE)
def test_sample_rtresp(benchmark, simulated):
    pairs = list(
        zip(*(simulated[name][:SAMPLES].tolist() for name in ("pressure", "flow")), strict=True)
    )
    engine = Engine(rate=200)
    assert timed(benchmark, lambda: sum(len(engine.push(pressure=p, flow=q)) for p, q in pairs), 3)


@pytest.mark.benchmark(group=SAMPLE)
def test_sample_ezmsg(benchmark, simulated):
    butterworth = pytest.importorskip("ezmsg.sigproc.butterworthfilter")
    from ezmsg.util.messages.axisarray import AxisArray

    settings = {"axis": "time", "order": 2, "cuton": 19, "cutoff": 21, "coef_type": "sos"}
    band = butterworth.ButterworthFilterTransformer(
        butterworth.ButterworthFilterSettings(**settings)
    )
    axes = {"time": AxisArray.TimeAxis(fs=200)}
    rows = np.column_stack(list(simulated.values()))[:SAMPLES, None]
    samples = [AxisArray(row, dims=["time", "ch"], axes=axes) for row in rows]
    assert timed(benchmark, lambda: deque(map(band, samples), 1), 3)[0].data.shape == (1, 2)


def test_streams_on_one_core(simulated, capsys, short):
    """Many engines in turn, each with a controller and every topic, fed a tick at a time."""
    engines = [
        Engine(rate=200, topics=TOPICS, policy=AutoPap()) for _ in range(5 if short else 100)
    ]
    seconds, messages = 60, 0
    began = time.process_time()
    for block in blocks({name: x[: 200 * seconds] for name, x in simulated.items()}, 20):
        messages += sum(len(engine.push(**block)) for engine in engines)
    streams = len(engines) * seconds / (time.process_time() - began)
    with capsys.disabled():
        print(f"\nOne core sustains {streams:.0f} streams of 200 Hz")
    assert messages > len(engines) * seconds * 20
