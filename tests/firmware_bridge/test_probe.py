from itertools import count

import pytest

from firmware_bridge import packets, probe
from firmware_bridge.port import Arrival
from rtresp.errors import InputError
from rtresp.recordings import ReadOptions


def found(monkeypatch, data, baud, period_s):
    """A board that sends `data` once a period, which is garbage at any other baud rate."""

    class Port:
        def __init__(self, name, opened_at, lines):
            self.baud, self.times = opened_at, count(probe.time.monotonic(), period_s)

        def take(self, wait_s):
            return [Arrival(next(self.times), data if self.baud == baud else b"\xf8\x80" * 9)]

        def close(self):
            pass

    monkeypatch.setattr(probe, "Port", Port)
    return probe.probe("port", None, ReadOptions())


@pytest.mark.parametrize(
    ("data", "baud", "period_s", "protocol", "rate"),
    [
        (b"pressure:8,flow:0\n", 115_200, 0.00502, "text", 200),
        (b">pressure:8\n>flow:0\n", 500_000, 0.0053, "text", 189),
        (packets.encode(packets.Samples(0, 0, 1, (1,))), 9600, 0.01, "binary", None),
    ],
)
def test_protocol_baud_and_rate_are_found(monkeypatch, data, baud, period_s, protocol, rate):
    assert found(monkeypatch, data, baud, period_s) == (protocol, baud, rate)


def test_garbage_at_every_baud_rate_gets_advice(monkeypatch):
    with pytest.raises(InputError, match="nothing readable"):
        found(monkeypatch, b"", 300, 0.01)
