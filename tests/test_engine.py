import json
import subprocess
import sys
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtresp import Engine, InputError
from rtresp.errors import RtrespError
from rtresp.messages import TOPICS, from_fields, to_fields
from tests.signals import analyse, breathing, clock, during, on, oscillated

ANALYSIS = TOPICS.keys() - {"samples"}


@cache
def eventful(rate):
    t = clock(330, rate)
    apnea, hypopnea = during(t, 80, 100), during(t, 140, 164)
    flow = np.minimum(breathing(t) * ~apnea, np.where(hypopnea, 0.2, 1)) + 0.6 * during(t, 250, 290)
    channels = oscillated(t, flow, {5: np.where(apnea | hypopnea, 50 - 30j, 10)})
    channels["flow"][during(t, 200, 215) | during(t, 50, 50.1)] = np.nan
    return channels, analyse(rate, **channels)


@settings(max_examples=12)
@given(
    rate=st.sampled_from([20, 25, 51.2, 200]),
    sizes=st.lists(st.integers(0, 12) | st.integers(0, 5000), min_size=1, max_size=6).filter(any),
)
def test_how_the_stream_is_cut_changes_nothing(rate, sizes):
    channels, expected = eventful(rate)
    engine, messages, start = Engine(rate=rate, topics=ANALYSIS), [], 0
    while start < len(channels["flow"]):
        for size in sizes:
            messages += engine.push(**{k: x[start : start + size] for k, x in channels.items()})
            start += size
    assert messages + engine.finish() == expected


def test_a_message_comes_with_the_sample_that_decides_it():
    channels, expected = eventful(25)
    engine, decided = Engine(rate=25), Counter()
    for index, (pressure, flow) in enumerate(zip(*channels.values(), strict=True)):
        for message in engine.push(pressure=pressure, flow=flow):
            assert message.detected_at == index / 25
            decided[message.topic] += 1
    assert decided.keys() == {"breath", "event", "change_point"}
    assert decided["event"] == len(on(expected, "event"))


@settings(max_examples=60)
@given(
    pieces=st.lists(
        st.tuples(
            st.sampled_from([0, 0, 0.1, 0.5, 0.5, 1e9]),
            st.sampled_from([0, 0, 0, 0.7, 3, np.nan, np.inf, -1e300]),
            st.sampled_from([0.0, 0.002, 0.002, 1.0]),
            st.sampled_from([8, 8, 8, 0, np.nan]),
            st.sampled_from([0.1, 1, 7, 13, 50, 140]),
        ),
        max_size=12,
    ),
    reference=st.sampled_from(["flow", "trigger"]),
)
def test_any_signal_gives_well_formed_messages(pieces, reference):
    engine = Engine(rate=25, channels=["pressure", reference], topics=TOPICS)
    rng, messages = np.random.default_rng(0), []
    for peak, offset, noise, pressure, seconds in pieces:
        t = clock(seconds, 25)
        carrier = np.sin(2 * np.pi * 5 * t)
        other = breathing(t, peak=peak) + offset + noise * (rng.normal(size=len(t)) + 9 * carrier)
        messages += engine.push(pressure=pressure + peak * carrier, **{reference: other})
    messages += engine.finish()

    states = {}
    for message in messages:
        fields = json.loads(json.dumps(to_fields(message), allow_nan=False))
        assert from_fields(message.topic, fields) == message
    for event in on(messages, "event"):
        states.setdefault(event.id, []).append(event.state)
        assert 0 <= event.t <= event.detected_at
        assert event.duration is None or event.duration > 0
    assert all(each == ["open", "closed"] for each in states.values())
    summary = messages[-1]
    assert summary.seconds["signal_loss"] + summary.seconds["mask_off"] <= summary.t + 0.2


@pytest.mark.parametrize(
    ("channels", "complaint"),
    [
        ({"flow": [1, 2], "pressure": [1]}, "one length"),
        ({"flow": [[1, 2]]}, "flat"),
        ({"flow": "high"}, "must be numbers"),
        ({"flow": 1, "presure": 1}, "not among"),
        ({"pressure": 1}, "flow is needed"),
    ],
)
def test_bad_samples_are_refused(channels, complaint):
    with pytest.raises(InputError, match=complaint):
        Engine(rate=100).push(**channels)


def test_the_rate_must_be_known():
    with pytest.raises(InputError, match="rate"):
        Engine()


def test_a_finished_engine_takes_no_more():
    engine = Engine(rate=100)
    assert engine.finish()[-1].ahi is None
    with pytest.raises(RtrespError, match="finished"):
        engine.push(flow=0.0)


def test_the_engine_does_not_pay_for_scipy_signal():
    script = "import sys, rtresp.engine; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "rtresp.stages" in modules
    assert "scipy.signal" not in modules
