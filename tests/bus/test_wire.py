from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtresp.bus import wire
from rtresp.messages import TOPICS, Event, Impedance, Samples

EVENT = wire.encode(Event(1, "apnea", "closed", 2.0, 14.0, 12.0, "central"), "abc", 4)


def test_numpy_scalars_and_sample_arrays_survive():
    impedance = Impedance(np.float64(1), np.int64(5), np.float32(2.5), 0.0)
    for message in (impedance, Samples(0.0, 25.0, {"flow": [0.5, None]})):
        assert wire.decode(message.topic, wire.encode(message, "abc", 4)) == (message, "abc", 4)


@given(st.sampled_from(sorted(TOPICS)), st.binary(max_size=40), st.integers(0, len(EVENT)))
def test_arbitrary_bytes_raise_nothing_but_wire_errors(topic, noise, at):
    with pytest.raises(wire.WireError):
        wire.decode(topic, noise)
    with suppress(wire.WireError):
        assert wire.decode(topic, EVENT[:at] + noise + EVENT[at + len(noise) :]).seq >= 0
    for kind in (wire.Request, wire.Reply):
        with pytest.raises(wire.WireError):
            wire.decode_control(kind, noise)


@pytest.mark.parametrize(
    "payload",
    [EVENT[:-1], EVENT + b"\x00", b"\xdd\xff\xff\xff\xff", b"\x91" * 5000, b"\x81\x90\x00"],
    ids=["cut", "trailing", "huge", "deep", "odd key"],
)
def test_damaged_and_oversized_values_are_refused(payload):
    with pytest.raises(wire.WireError):
        wire.decode("event", payload)


def test_another_schema_is_named():
    with pytest.raises(wire.VersionError, match="version 2"):
        wire.decode("event", msgpack.packb({"schema": 2}))
