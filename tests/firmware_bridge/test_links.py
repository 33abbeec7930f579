"""Both protocols' conversations, with time passed in."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest

from firmware_bridge import packets as p
from firmware_bridge.binary_link import BinaryLink
from firmware_bridge.steering import Steering
from firmware_bridge.text_link import TextLink
from rtresp.profile import Control

CHANNELS = (p.Channel("flow", 0.5, 10), p.Channel("pressure", 2))
HELLO = p.Hello(0, 100, CHANNELS, (p.Carrier(5, 0.5),), p.Limits(4, 20, 4, 1))
LINE = b"pressure:8,flow:0\n"


class Talk:
    def __init__(self):
        self.sent = []
        self.link = BinaryLink(self.write, Steering(Control()))
        self.link.ask(0)
        self.session = self.sent.pop().session
        self.hear(0, replace(HELLO, session=self.session), self.samples(0))

    def write(self, data):
        self.sent += p.PacketDecoder().feed(data)
        return True

    def samples(self, counter):
        return p.Samples(self.session, counter, 2, (12, 3))

    def hear(self, now, *packets):
        self.link.receive(b"".join(map(p.encode, packets)), now)

    def steer(self, target, times):
        for now in times:
            self.hear(now, self.samples(round(now * 100)))
            self.link.keep_alive(target, now)
            self.hear(now, p.Ack(p.Status.OK, self.of(p.SetPressure)[-1]))

    def of(self, kind):
        return [packet for packet in self.sent if isinstance(packet, kind)]


def test_samples_are_scaled_and_duplicates_and_debris_skipped():
    talk = Talk()
    talk.link.receive(b"banner" + p.encode(talk.samples(1))[:9], 0)
    talk.hear(0.1, talk.samples(0), p.Samples(talk.session, 1, 2, (p.MISSING, 4)))
    assert repr(list(talk.link.timeline.ready)) == repr([(6.0, 1.0), (8.0, math.nan)])
    assert talk.link.bad_frames == 3


def test_after_a_reset_samples_wait_for_the_new_scales_and_the_pump_is_set_again():
    talk = Talk()
    talk.link.set_carrier(0, 8, 0.5)
    talk.link.ask(0)
    talk.hear(0, p.Ack(p.Status.OK, talk.sent.pop()))
    talk.hear(1, p.Samples(0, 0, 2, (7, 9)))
    talk.hear(1.1, replace(HELLO, channels=(p.Channel("pressure"), p.Channel("flow"))))
    talk.link.ask(1.1)
    assert (len(talk.link.timeline.ready), talk.link.timeline.ready[-1]) == (101, (7, 9))
    assert talk.of(p.HelloRequest)
    assert talk.of(p.SetCarrier)[0].hz == 8


def test_a_board_at_another_rate_is_neither_read_nor_steered(caplog):
    talk = Talk()
    talk.hear(1, replace(HELLO, rate_hz=200), p.Samples(0, 0, 2, (7, 9)))
    talk.link.keep_alive(9, 1)
    assert (len(talk.link.timeline.ready), talk.sent) == (1, [])
    assert "200 Hz" in caplog.text


def test_a_command_is_repeated_until_answered_and_a_limit_reported(caplog):
    talk = Talk()
    for now in (0, 0.1, 0.3):
        talk.link.keep_alive(9, now)
    first, again = talk.of(p.SetPressure)
    talk.hear(0.3, p.Ack(p.Status.CLAMPED, replace(first, cmh2o=8)))
    talk.link.keep_alive(9, 1)
    assert talk.of(p.SetPressure) == [first, again]
    assert len(talk.of(p.HostHeartbeat)) == 2
    assert "holds 8.00 cmH2O where 9.00" in caplog.text


@pytest.mark.parametrize("cause", ["watchdog", "reset"])
def test_pressure_returns_from_a_fallback_at_the_slew(cause):
    talk = Talk()
    talk.steer(12, [0.5])
    fallback = p.BoardHeartbeat(talk.session, 4, p.Watchdog.FALLBACK, 0)
    talk.hear(1, HELLO if cause == "reset" else fallback)
    talk.steer(12, [1 + i / 4 for i in range(9)])
    assert [each.cmh2o for each in talk.of(p.SetPressure)] == [12, 4, 4.5, 5]


def text_link(sent, rate=100):
    link = TextLink(lambda line: not sent.append(float(line[4:])), Steering(Control()), rate)
    link.receive(LINE * 5, 0)
    return link


def run_text(link, target, start, end, *, is_engine_working=True):
    for tick in range(start * 8, end * 8):
        link.receive(LINE * (12 + tick % 2), tick / 8)
        if is_engine_working:
            link.keep_alive(target, tick / 8)


def test_text_sends_nothing_without_a_target_and_then_twice_a_second():
    link = text_link(sent := [])
    run_text(link, None, 0, 2)
    run_text(link, 9.5, 2, 4)
    assert sent == [9.5] * 4


@pytest.mark.parametrize("cause", ["hang", "banner", "unplug", "silence"])
def test_a_text_board_is_brought_back_at_the_slew(cause):
    link = text_link(sent := [])
    run_text(link, 12, 0, 1)
    if cause == "silence":
        for now in (1.5, 2, 2.5, 3, 3.5):
            link.keep_alive(12, now)
    else:
        run_text(link, 12, 1, 4, is_engine_working=cause != "hang")
    if cause == "banner":
        link.receive(b"Booting\n", 4)
    if cause == "unplug":
        link.interrupt(4)
    sent.clear()
    run_text(link, 12, 4, 22)
    assert (sent[0], sent[-1]) == (4, 12)
    assert max(b - a for a, b in pairwise(sent)) == 0.5


def test_a_port_that_came_back_is_sent_nothing_until_it_sends_samples():
    link = text_link(sent := [])
    link.keep_alive(12, 0)
    link.interrupt(0.1)
    link.receive(b"login:\n", 0.5)
    link.keep_alive(12, 1)
    link.rest(1)
    assert sent == [12]
    run_text(link, 12, 2, 3)
    assert sent[1] == 4


@pytest.mark.parametrize(("rate", "warns"), [(100, False), (200, True)])
def test_a_wrong_rate_is_reported(rate, warns, caplog):
    run_text(text_link([], rate), None, 0, 12)
    assert ("lines a second" in caplog.text) == warns


def test_steering_holds_a_racing_limiter_to_the_slew_and_the_limits():
    steering, levels = Steering(Control(max_cmh2o=6)), []
    for tick in range(49):
        steering.step(4 + tick, tick / 8)
        levels.append(steering.level)
    assert levels[::8] == [4, 4.5, 5, 5.5, 6, 6, 6]
