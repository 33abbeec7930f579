"""Framing of the binary protocol: a zero, COBS of the payload and its CRC-32, and a zero.

The first zero ends whatever came before, so a banner or half a frame never costs the next frame.
"""

import zlib
from collections import Counter
from enum import StrEnum

from cobs import cobs

MAX_FRAME = 128
"""Bytes on the wire, both zeros included."""
_CRC_SIZE = 4
_MAX_STUFFED = MAX_FRAME - 2
MAX_PAYLOAD = _MAX_STUFFED - 1 - _CRC_SIZE  # COBS adds one byte at this size


class Fault(StrEnum):
    """Why the bytes between two zeros were skipped."""

    TOO_LONG = "too_long"
    BAD_COBS = "bad_cobs"
    TOO_SHORT = "too_short"
    BAD_CRC = "bad_crc"
    # The rest passed their CRC, so they do come from a speaker of this protocol.
    UNKNOWN_TYPE = "unknown_type"
    BAD_PACKET = "bad_packet"
    BAD_VERSION = "bad_version"


def encode_frame(payload: bytes) -> bytes:
    """The bytes to send for a payload of 1 to `MAX_PAYLOAD` bytes."""
    if not 1 <= len(payload) <= MAX_PAYLOAD:
        raise ValueError(f"a frame holds 1 to {MAX_PAYLOAD} bytes, not {len(payload)}")
    return b"\0%b\0" % cobs.encode(payload + _crc(payload))


class FrameDecoder:
    """Finds payloads in bytes that arrive in any pieces. No input makes it raise."""

    def __init__(self) -> None:
        self.faults: Counter[Fault] = Counter()
        self._partial = b""

    @property
    def buffered(self) -> int:
        """Bytes held back for the next call: always fewer than `MAX_FRAME`."""
        return len(self._partial)

    def feed(self, data: bytes) -> list[bytes]:
        """The payloads of the good frames that `data` completes."""
        payloads = []
        *whole, rest = data.split(b"\0")
        for piece in whole:
            self._extend(piece)
            stuffed, self._partial = self._partial, b""
            if 0 < len(stuffed) <= _MAX_STUFFED:
                result = _unstuff(stuffed)
                if isinstance(result, Fault):
                    self.faults[result] += 1
                else:
                    payloads.append(result)
        self._extend(rest)
        return payloads

    def _extend(self, piece: bytes) -> None:
        # One byte over the limit marks an overrun, which is counted without waiting for a zero.
        if len(self._partial) <= _MAX_STUFFED:
            self._partial += piece[: _MAX_STUFFED + 1 - len(self._partial)]
            if len(self._partial) > _MAX_STUFFED:
                self.faults[Fault.TOO_LONG] += 1


def _crc(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(_CRC_SIZE, "little")


def _unstuff(stuffed: bytes) -> bytes | Fault:
    try:
        content: bytes = cobs.decode(stuffed)
    except cobs.DecodeError:
        return Fault.BAD_COBS
    payload = content[:-_CRC_SIZE]
    if not payload:
        return Fault.TOO_SHORT
    return payload if content[-_CRC_SIZE:] == _crc(payload) else Fault.BAD_CRC
