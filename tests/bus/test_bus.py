import asyncio
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import msgpack
import pytest
import zmq

from rtresp.bus import Lost, Publisher, Restart, Stale, Subscriber
from rtresp.errors import InputError, RtrespError
from rtresp.messages import Event, Impedance, Status, Summary

SUMMARY = Summary(9.0, 1.0, 0.0, 3, 15.0, 2.0, {"apnea": 2}, {}, {})
STATUS = Status(1.0, None, 8.0, True)
FREE_PORT = "tcp://127.0.0.1:*"


def event(number, state="closed"):
    return Event(number, "apnea", state, float(number), number + 10.0)


@pytest.fixture
def endpoint(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('bus')}/s"


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield stack.enter_context


def take(subscriber, count):
    return [subscriber.receive(10) for _ in range(count)]


def test_a_plain_sub_socket_sees_only_the_public_topics(keep):
    publisher = keep(Publisher(FREE_PORT))
    plain = keep(keep(zmq.Context()).socket(zmq.SUB))
    plain.rcvtimeo = 10_000
    plain.connect(publisher.endpoint)
    plain.subscribe("")
    plain.subscribe("event")
    keep(Subscriber(publisher.endpoint))
    publisher.wait_for(2)
    assert publisher.subscribers == 2
    publisher.publish([event(0), STATUS, event(1), SUMMARY])

    frames = [plain.recv_multipart() for _ in range(4)]
    assert [topic for topic, _ in frames] == [b"event", b"status", b"event", b"summary"]
    maps = [msgpack.unpackb(payload) for _, payload in frames]
    assert [each["seq"] for each in maps] == [0, 0, 1, 0]
    assert {(each["stream"], each["schema"]) for each in maps} == {(publisher.stream, 1)}
    assert maps[2]["id"] == 1


def test_a_subscriber_that_was_there_first_gets_all_of_the_shortest_stream(keep, endpoint):
    subscriber = keep(Subscriber(endpoint))
    with Publisher(endpoint) as publisher:
        publisher.publish([event(0), Impedance(0.1, 5.0, 3.0, 0.0), STATUS, SUMMARY])
    assert list(subscriber) == [event(0), STATUS, SUMMARY]


def test_iteration_ends_at_a_summary_that_was_not_asked_for(keep, endpoint):
    subscriber = keep(Subscriber(endpoint, ["event"]))
    keep(Publisher(endpoint)).publish([event(0), STATUS, SUMMARY])
    assert list(subscriber) == [event(0)]


def test_a_late_subscriber_gets_the_open_events_then_what_follows(keep, endpoint):
    publisher = keep(Publisher(endpoint, keep_bytes=400))
    publisher.publish([event(0, "open"), event(1, "open"), STATUS, event(1), event(2, "open")])
    publisher.publish(map(event, range(3, 50)))
    subscriber = keep(Subscriber(endpoint))
    assert take(subscriber, 2) == [event(0, "open"), event(2, "open")]
    publisher.publish([event(0), SUMMARY])
    assert list(subscriber) == [event(0), SUMMARY]


@pytest.mark.parametrize("tcp", [False, True])
def test_one_that_reads_only_after_the_engine_has_gone_misses_nothing(keep, endpoint, tcp):
    sent = [message for number in range(6000) for message in (event(number), STATUS)] + [SUMMARY]
    with Publisher(FREE_PORT if tcp else endpoint) as publisher:
        subscriber = keep(Subscriber(publisher.endpoint))
        publisher.wait_for(1)
        publisher.publish(sent)
    assert list(subscriber) == sent


def test_one_that_falls_too_far_behind_is_told_exactly_what_it_lost(keep, endpoint):
    publisher = keep(Publisher(endpoint, keep_bytes=2000))
    subscriber = keep(Subscriber(endpoint))
    sent = [event(number, "open" if number == 7 else "closed") for number in range(500)]
    publisher.publish([*sent, SUMMARY])

    before, still_open, after, *rest = subscriber
    assert (before, still_open) == (Lost("event", 0, 7), event(7, "open"))
    assert (after.of, after.first) == ("event", 8)
    assert rest == [*sent[8 + after.count :], SUMMARY]


def test_a_frozen_process_gets_the_summary_and_an_account_of_the_rest(keep, endpoint):
    script = (
        "import sys; from rtresp import Subscriber\n"
        "s = Subscriber(sys.argv[1], stale_after_s=0.5)\n"
        "print(s.receive().topic, flush=True)\n"
        "for m in s: print(m.topic, getattr(m, 'count', 1))"
    )
    publisher = keep(Publisher(endpoint))
    child = keep(subprocess.Popen([sys.executable, "-c", script, endpoint], stdout=subprocess.PIPE))
    try:
        publisher.wait_for(1)
        publisher.publish([STATUS])
        assert child.stdout.readline() == b"status\n"
        child.send_signal(signal.SIGSTOP)
        os.waitpid(child.pid, os.WUNTRACED)
        publisher.publish([*map(event, range(20_000)), SUMMARY])
        publisher.close()
        child.send_signal(signal.SIGCONT)
        lines = [line.split() for line in child.communicate(timeout=20)[0].decode().splitlines()]
    finally:
        child.kill()
    assert sum(int(count) for topic, count in lines if topic in ("event", "lost")) == 20_000
    assert lines[-1] == ["summary", "1"]


def test_a_subscriber_knows_a_stale_stream_and_follows_a_restart(keep, endpoint):
    subscriber = keep(Subscriber(endpoint, stale_after_s=0.5))
    assert subscriber.stale
    with Publisher(endpoint) as first:
        first.publish([event(0, "open")])
        assert subscriber.receive(10) == event(0, "open")
        assert isinstance(subscriber.receive(10), Stale)  # heartbeats alone are not data
        assert subscriber.stale
    second = keep(Publisher(endpoint))
    second.publish([event(0), SUMMARY])
    rest = [item for item in subscriber if not isinstance(item, Stale)]
    assert rest == [Restart(second.stream), event(0), SUMMARY]


def test_following_goes_on_past_a_summary(keep, endpoint):
    subscriber = keep(Subscriber(endpoint, follow=True))
    with Publisher(endpoint) as first:
        first.publish([SUMMARY])
        assert subscriber.receive(10) == SUMMARY
    second = keep(Publisher(endpoint))
    second.publish([event(0)])
    assert take(subscriber, 2) == [Restart(second.stream), event(0)]


def test_a_subscriber_that_leaves_is_forgotten(keep, endpoint):
    publisher = keep(Publisher(endpoint))
    with Subscriber(endpoint):
        publisher.wait_for(1)
    deadline = time.monotonic() + 10
    while publisher.subscribers and time.monotonic() < deadline:
        time.sleep(0.01)
    assert publisher.subscribers == 0


def test_malformed_requests_do_not_disturb_the_others(keep, endpoint):
    publisher = keep(Publisher(endpoint))
    confused = keep(keep(zmq.Context()).socket(zmq.SUB))
    confused.connect(endpoint)
    for subject in (b"?", b"?\xc1", b"?" + msgpack.packb({"schema": 1}), b"~", b"\xff", b"event"):
        confused.subscribe(subject)
    subscriber = keep(Subscriber(endpoint))
    publisher.wait_for(2)
    publisher.publish([event(0), SUMMARY])
    assert list(subscriber) == [event(0), SUMMARY]


@pytest.mark.parametrize("tcp", [False, True])
def test_a_second_engine_cannot_take_a_live_endpoint(keep, endpoint, tcp):
    first = keep(Publisher(FREE_PORT if tcp else endpoint))
    with pytest.raises(RtrespError, match="in use"):
        Publisher(first.endpoint)
    subscriber = keep(Subscriber(first.endpoint))
    first.publish([SUMMARY])
    assert list(subscriber) == [SUMMARY]


def test_an_ipc_path_is_cleared_away_and_never_replaces_a_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bus")
    Publisher(f"ipc://{folder}/s").close()
    assert not list(folder.iterdir())
    (folder / "night").write_text("data")
    with pytest.raises(InputError, match="not a socket"):
        Publisher(f"ipc://{folder}/night")
    assert (folder / "night").read_text() == "data"
    with pytest.raises(InputError, match="No such file"):
        Publisher(f"ipc://{folder}/missing/s")


def test_a_reader_that_was_away_does_not_take_a_live_stream_for_stale(keep, endpoint, monkeypatch):
    monkeypatch.setattr("rtresp.bus.subscriber._ANSWER_S", 10)
    subscriber = keep(Subscriber(endpoint, stale_after_s=0.5))
    publisher = keep(Publisher(endpoint))
    publisher.publish([event(0)])
    assert subscriber.receive(10) == event(0)
    while not subscriber.stale:
        time.sleep(0.05)
    publisher.publish([event(1)])
    assert (subscriber.receive(0) or subscriber.receive(10)) == event(1)


def test_async_for_gets_every_message_and_lets_other_tasks_run(keep, endpoint):
    subscriber, publisher = Subscriber(endpoint), keep(Publisher(endpoint))
    heard = []

    async def listen():
        async with subscriber:
            async for message in subscriber:
                heard.append(message)

    async def publish():  # each waits for the last to be heard, so a blocked loop would hang
        for count, message in enumerate([event(0), event(1), SUMMARY], 1):
            publisher.publish([message])
            while len(heard) < count:
                await asyncio.sleep(0.001)

    async def both():
        await asyncio.gather(listen(), publish())

    asyncio.run(both())
    assert heard == [event(0), event(1), SUMMARY]


def test_the_descriptor_wakes_a_poll_loop_for_every_message(keep, endpoint):
    subscriber, publisher = keep(Subscriber(endpoint, stale_after_s=99)), keep(Publisher(endpoint))
    heard = []
    for number in range(50):
        publisher.publish([event(number)])
        while True:
            heard += iter(lambda: subscriber.receive(0), None)
            if len(heard) > number:
                break
            assert select.select([subscriber], [], [], 30)[0]
    assert heard == list(map(event, range(50)))
