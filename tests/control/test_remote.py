"""The closed loop, with the controller inside the engine and over the bus."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache

import msgpack
import pytest
import zmq

from rtresp.bus import Commander, Publisher
from rtresp.control import AutoPap, Policy, Proposal, Therapy
from rtresp.control.remote import TAKEN, RemoteController, RemoteTherapy
from rtresp.errors import RtrespError
from rtresp.live import Runner
from rtresp.messages import TOPICS, Pressure, Samples, Status
from rtresp.profile import Control, Profile
from rtresp.setup import Setup
from simulators import Simulation, load_scenario

LIMITS = Control(min_cmh2o=5, max_cmh2o=12, safe_cmh2o=6)
ADDRESS = b"~0123456789abcdef"


class Restless(Policy):
    """Feeds the measured pressure back, so that a command one sample late changes all the rest."""

    topics = frozenset({"status", "breath", "pressure"})

    def update(self, message):
        if isinstance(message, Status):
            return Proposal((message.pressure or 5) + 0.3 + math.sin(message.t / 3), "restless")
        return None


class Climbing(Policy):
    def update(self, message):
        return Proposal(self.target + 0.25, "more") if isinstance(message, Status) else None


def runner_for(therapy, seconds=40, rate=100.0, live=False, **options):
    source = Simulation(load_scenario("scripted").updated({"duration_s": seconds, "rate_hz": rate}))
    source.live = live
    setup = Setup(Profile().updated(source.settings), rate, source.channels, frozenset(TOPICS))
    return Runner(source, setup, therapy=therapy, **options)


def uncut(messages):
    """The samples in one run, and the other messages."""
    samples = [p for m in messages if isinstance(m, Samples) for p in m.channels["pressure"]]
    return samples, [m for m in messages if not isinstance(m, Samples)]


def targets(messages):
    return {m.t: m.target for m in messages if isinstance(m, Status)}


@cache
def inside(policy=Restless, **options):
    with runner_for(Therapy(LIMITS, policy()), **options) as runner:
        return [message for messages in runner for message in messages]


class Rig:
    """An engine that takes commands, and runs only as far as it is told to."""

    def __init__(self, stack, endpoint, patience_s=30, **options):
        self.stack, self.messages = stack, []
        self.therapy = RemoteTherapy(LIMITS, patience_s=patience_s)
        self.bus = stack.enter_context(Publisher(endpoint, commands=self.therapy))
        self._outcomes = iter(stack.enter_context(runner_for(self.therapy, **options)))

    def run(self, until=math.inf):
        """Returns with the status at `until` published, and its answer not yet waited for."""
        for messages in self._outcomes:
            self.bus.publish(messages)
            self.messages += messages
            if any(isinstance(m, Status) and m.t >= until for m in messages):
                break
        return self.messages

    def commander(self):
        commander = self.stack.enter_context(Commander(self.bus.endpoint))
        return commander, commander.verdict(self.bus.stream, None, 30)

    def ask(self, commander, t, target):
        commander.send(self.bus.stream, t, target, "test")
        return commander.verdict(self.bus.stream, t, 30).refusal


@pytest.fixture
def endpoint(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('bus')}/s"


@pytest.fixture
def rig(endpoint):
    with ExitStack() as stack:
        yield lambda **options: Rig(stack, endpoint, **options)


@contextmanager
def steering(endpoint, policy, commands=math.inf):
    """A controller in a thread, which vanishes after so many commands. Yields those it sent."""
    sent, controller = [], RemoteController(endpoint, policy)

    def steer():
        with controller:
            for command in controller:
                sent.append(command)
                if len(sent) >= commands:
                    return

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(steer)
        try:
            yield sent
        finally:
            controller.stop()
        done.result()


@pytest.mark.parametrize("rate", [100.0, 1000 / 9])
@pytest.mark.parametrize(
    "options", [{"block": 7}, {"block": 150, "transport": "threads", "speed": 500}]
)
def test_the_loop_is_exact_however_it_is_run(rate, options):
    assert uncut(inside(rate=rate, **options)) == uncut(inside(rate=rate))


def test_the_source_follows_the_target_from_the_first():
    statuses = [m for m in inside(Climbing) if isinstance(m, Status)]
    assert (statuses[0].target, statuses[-1].target) == (5, 12)
    assert statuses[-1].pressure == pytest.approx(12, abs=1)
    assert statuses[3].pressure < 6.5  # the scenario's own is 8


def test_the_targets_are_summarised():
    with runner_for(Therapy(LIMITS, Climbing()), seconds=20) as runner:
        assert runner.targets is None
        list(runner)
    assert runner.targets == (7.375, 9.5, 9.75)


@pytest.mark.parametrize(
    ("policy", "options"),
    [(Restless, {"rate": 1000 / 9}), (AutoPap, {"seconds": 300, "transport": "threads"})],
)
def test_remote_equals_inside(rig, endpoint, policy, options):
    with steering(endpoint, policy):
        remote = rig(block=64, **options).run()
    assert len(set(targets(remote).values())) > 2
    assert uncut(remote) == uncut(inside(policy, **options))


def test_a_controller_that_goes_leaves_the_safe_pressure(rig, endpoint):
    with steering(endpoint, Climbing, commands=20):
        messages = rig().run()
    assert (targets(messages)[21], targets(messages)[40]) == (10, 6)
    assert "silent" in [m for m in messages if isinstance(m, Pressure)][-1].reason


def test_a_hung_controller_is_waited_for_once(rig, caplog):
    engine = rig(patience_s=0.05)
    engine.commander()
    assert targets(engine.run())[40] == 6
    assert caplog.text.count("going on without it") == 1


@pytest.mark.timeout(60)
def test_a_live_source_waits_for_nobody(rig):
    engine = rig(live=True, patience_s=600, block=50)
    engine.run(until=5)
    engine.commander()
    assert targets(engine.run())[40] == 6


def test_a_second_controller_stands_by_and_takes_over_from_the_present_target(rig, endpoint):
    engine = rig()
    first, _ = engine.commander()
    for t in range(1, 11):
        engine.run(until=t)
        assert engine.ask(first, float(t), 9.0) is None
    second, verdict = engine.commander()
    assert verdict.refusal == engine.ask(second, 10.0, 12.0) == TAKEN
    second.close()
    with steering(endpoint, Climbing) as sent:
        engine.bus.wait_for(1)
        engine.run(until=11)
        wait_until(lambda: sent)
        first.close()
        wait_until(lambda: engine.therapy.claim(ADDRESS) is None)
        engine.therapy.leave(ADDRESS)
        engine.run(until=12)
        wait_until(lambda: len(sent) == 2)
        messages = engine.run()
    assert [targets(messages)[t] for t in (11, 12, 13, 14)] == [9, 9, 9.25, 9.5]


def wait_until(condition):
    while not condition():
        threading.Event().wait(0.005)


def test_a_backlog_is_not_steered_from(rig, endpoint):
    engine = rig(patience_s=0.05)
    with RemoteController(endpoint, Climbing) as controller:
        engine.bus.wait_for(1)
        engine.run(until=30)
        commands = iter(controller)
        late = next(command for command in commands if command.t > 1)
    assert (late.t, late.target) == (30, 6.25)


def test_bad_commands_are_answered_and_change_nothing(rig):
    engine = rig()
    good = {"schema": 1, "stream": engine.bus.stream, "t": 5, "target": 5, "reason": "plain"}
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.connect(engine.bus.endpoint)
        socket.subscribe(ADDRESS)

        def ask(payload=None, **changes):
            command = b"!" + ADDRESS + (payload or msgpack.packb(good | changes))
            socket.subscribe(command)
            verdict = msgpack.unpackb(socket.recv_multipart()[1])
            socket.unsubscribe(command)
            return verdict["refusal"]

        for t in range(6):
            assert ask(t=t) is None
            if t < 5:
                engine.run(until=t + 1)
        assert "finite" in ask(target=math.nan)
        assert "finite" in ask(t=math.nan, target=9)
        assert "stale" in ask(t=2, target=9)
        assert "future" in ask(t=6, target=9)
        assert "another stream" in ask(stream="other", target=9)
        assert "malformed" in ask(target="9")
        assert "malformed" in ask(schema=2, target=9)
        assert "malformed" in ask(b"\xc1")
        assert targets(engine.run(until=6))[6] == 5
        assert ask(t=6, target=1000) is None
        assert targets(engine.run(until=7))[7] == 5.5


def test_an_engine_refuses_commands_unless_asked_to_take_them(endpoint):
    with RemoteController(endpoint) as controller, Publisher(endpoint) as bus:
        bus.publish([Status(1.0, 0.0, 5.0, True)])
        with pytest.raises(RtrespError, match="--accept-commands"):
            controller.run()


def test_a_controller_cannot_widen_the_engines_limits(rig, endpoint):
    def wider(limits):
        return replace(limits, max_cmh2o=25)

    with RemoteController(endpoint, Climbing, adjust=wider) as controller:
        engine = rig()
        with ThreadPoolExecutor(1) as pool:
            sent = pool.submit(list, controller)
            messages = engine.run()
    assert max(targets(messages).values()) == 12 < sent.result()[-1].target
