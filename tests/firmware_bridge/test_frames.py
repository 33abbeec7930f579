import pytest
from hypothesis import given

from firmware_bridge.frames import MAX_FRAME, MAX_PAYLOAD, Fault, FrameDecoder, encode_frame
from tests.firmware_bridge.harness.streams import cuts, noise, payloads, pieces


def test_the_crc_is_the_standard_one():
    assert encode_frame(b"123456789") == b"\0\x0e123456789\x26\x39\xf4\xcb\0"


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
def test_the_largest_payload_fills_the_largest_frame(byte):
    frame = encode_frame(byte * MAX_PAYLOAD)
    assert len(frame) == MAX_FRAME
    assert FrameDecoder().feed(frame) == [byte * MAX_PAYLOAD]


@pytest.mark.parametrize("size", [0, MAX_PAYLOAD + 1])
def test_a_payload_must_fit(size):
    with pytest.raises(ValueError, match="1 to 121 bytes"):
        encode_frame(bytes(size))


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"\1" * (MAX_FRAME - 1), Fault.TOO_LONG),
        (b"\x09abc", Fault.BAD_COBS),
        (b"\x05abcd", Fault.TOO_SHORT),
        (b"\x06abcde", Fault.BAD_CRC),
    ],
)
def test_each_fault_is_counted_by_name_and_costs_no_other_frame(data, fault):
    decoder = FrameDecoder()
    assert decoder.feed(encode_frame(b"a") + data + encode_frame(b"b")) == [b"a", b"b"]
    assert decoder.faults == {fault: 1}


def test_a_stream_with_no_zero_is_one_fault_at_once():
    decoder = FrameDecoder()
    for _ in range(3):
        decoder.feed(b"pressure:8.02,flow:0.310\n" * 100)
        assert decoder.faults == {Fault.TOO_LONG: 1}


def test_no_flipped_bit_passes():
    frame = encode_frame(bytes(range(40)))
    for bit in range(8, 8 * len(frame) - 8):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        decoder = FrameDecoder()
        assert decoder.feed(damaged) == []
        assert decoder.faults


@given(noise, payloads, cuts)
def test_any_bytes_in_any_pieces_and_then_a_frame(before, payload, cuts):
    data = before + encode_frame(payload)
    decoder, whole, found = FrameDecoder(), FrameDecoder(), []
    for piece in pieces(data, cuts):
        found += decoder.feed(piece)
        assert decoder.buffered < MAX_FRAME
    assert found[-1] == payload
    assert (found, decoder.faults) == (whole.feed(data), whole.faults)
