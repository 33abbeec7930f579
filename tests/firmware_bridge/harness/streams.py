"""Strategies for what a bad line can deliver."""

from itertools import pairwise

from hypothesis import strategies as st

from firmware_bridge.frames import MAX_FRAME, MAX_PAYLOAD, encode_frame

# Random bytes never pass a CRC, so frames are made too, many of them nearly packets.
payloads = st.binary(min_size=1, max_size=MAX_PAYLOAD) | st.builds(
    lambda kind, body: bytes([kind, *body]),
    st.sampled_from([1, 2, 3, 4, 5, 0x81, 0x82, 0x83, 0x84]),
    st.lists(st.integers(0, 3) | st.integers(0, 255), max_size=30),
)
frames = payloads.map(encode_frame)
_damaged = st.builds(
    lambda frame, at, new: frame[:at] + new + frame[at + 1 :],
    frames,
    st.integers(0, 20),
    st.binary(max_size=2),
)
_cut = st.builds(lambda frame, at: frame[:at], frames, st.integers(0, 20))
_runs = st.builds(
    lambda byte, size: bytes([byte]) * size,
    st.integers(1, 255),
    st.integers(MAX_FRAME - 4, MAX_FRAME) | st.integers(1, 600),
)
noise = st.lists(st.binary() | frames | _damaged | _cut | _runs, max_size=8).map(b"".join)
cuts = st.lists(st.integers(0, 400), max_size=12)


def pieces(data, cuts):
    return [data[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
