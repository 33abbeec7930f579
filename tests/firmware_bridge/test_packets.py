import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.frames import MAX_FRAME, Fault, FrameDecoder, encode_frame
from firmware_bridge.packets import (
    CHANNEL_KINDS,
    MAX_CARRIERS,
    MAX_VALUES,
    MISSING,
    Ack,
    BoardFaults,
    BoardHeartbeat,
    Carrier,
    Channel,
    Hello,
    HelloRequest,
    HostHeartbeat,
    Limits,
    PacketDecoder,
    Samples,
    SetCarrier,
    SetPressure,
    Status,
    Watchdog,
    encode,
    samples_between,
)
from tests.firmware_bridge.harness.streams import cuts, noise, pieces

HELLO = Hello(
    65535,
    1999.999,
    tuple(Channel(kind, -0.25, 32000) for kind in CHANNEL_KINDS),
    (Carrier(65.535, 0.0001),) * MAX_CARRIERS,
    Limits(4, 20, 5.5, 0.01),
)
PACKETS = [
    HELLO,
    Samples(1, 2**32 - 1, 2, (MISSING, 32767) * (MAX_VALUES // 2)),
    Ack(Status.CLAMPED, SetPressure(65535, 20)),
    Ack(Status.REFUSED, SetCarrier(0, 9, 0, 0)),
    BoardHeartbeat(7, 9.57, Watchdog.FALLBACK, 65535),
    BoardFaults(255),
    HelloRequest(513),
    SetPressure(1, 8.29),
    SetCarrier(2, 1, 20.001, 0.3333),
    HostHeartbeat(),
]


def payload_of(packet):
    return FrameDecoder().feed(encode(packet))[0]


def hello_with(at, new):
    payload = payload_of(HELLO)
    return payload[:at] + new + payload[at + len(new) :]


@pytest.mark.parametrize("packet", PACKETS)
def test_a_packet_of_the_wrong_size_is_skipped(packet):
    decoder, payload = PacketDecoder(), payload_of(packet)
    wrong = [size for size in (len(payload) - 1, len(payload) + 1) if size]
    frames = b"".join(encode_frame((payload + b"\1")[:size]) for size in wrong)
    assert decoder.feed(frames + encode(packet)) == [packet]
    assert decoder.faults == {Fault.BAD_PACKET: len(wrong)}


@pytest.mark.parametrize(
    ("payload", "fault"),
    [
        (b"\x7f from a later version", Fault.UNKNOWN_TYPE),
        (hello_with(4, bytes(4)), Fault.BAD_PACKET),  # no rate
        (hello_with(18, b"\x01"), Fault.BAD_PACKET),  # flow twice
        (hello_with(18, b"\x09"), Fault.BAD_PACKET),  # no such kind
        (hello_with(19, b"\xff" * 4), Fault.BAD_PACKET),  # a scale of NaN
        (b"\x02" + bytes(9), Fault.BAD_PACKET),  # samples of no channels
        (b"\x03\x00\x84", Fault.BAD_PACKET),  # an ack of a heartbeat
        (b"\x03\x09\x82" + bytes(4), Fault.BAD_PACKET),  # no such status
    ],
)
def test_nonsense_with_a_good_crc_is_counted(payload, fault):
    decoder = PacketDecoder()
    assert decoder.feed(encode_frame(payload)) == []
    assert decoder.faults == {fault: 1}


def test_another_version_is_named():
    decoder = PacketDecoder()
    assert decoder.feed(encode(replace(HELLO, version=2))) == []
    assert (decoder.faults, decoder.foreign_version) == ({Fault.BAD_VERSION: 1}, 2)


@pytest.mark.parametrize(
    "packet",
    [
        *(SetPressure(0, cmh2o) for cmh2o in (-1, 656, math.nan, math.inf)),
        SetPressure(65536, 8),
        SetCarrier(0, 0, 66, 0.5),
        Samples(0, 0, 1, (32768,)),
        Samples(0, 0, 1, (0,) * (MAX_VALUES + 1)),
    ],
)
def test_a_value_that_does_not_fit_is_never_wrapped(packet):
    with pytest.raises(ValueError, match="cannot encode"):
        encode(packet)


def test_counters_compare_across_a_wrap():
    assert samples_between(2**32 - 3, 4) == 7
    assert samples_between(4, 2**32 - 3) == -7
    assert samples_between(10, 10 + 2000 * 86400) == 2000 * 86400


@given(noise, st.sampled_from(PACKETS), cuts)
def test_any_bytes_in_any_pieces_and_then_a_packet(before, packet, cuts):
    decoder, found = PacketDecoder(), []
    for piece in pieces(before + encode(packet), cuts):
        found += decoder.feed(piece)
        assert decoder.buffered < MAX_FRAME
    assert found[-1] == packet
