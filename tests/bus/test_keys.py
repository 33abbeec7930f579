import shutil
from contextlib import ExitStack

import pytest
import zmq

from rtresp.bus import Commander, Publisher, Subscriber, add_client, make_keys, sockets
from rtresp.control.remote import RemoteTherapy
from rtresp.errors import InputError, RtrespError
from rtresp.messages import Status
from rtresp.profile import Control

STATUS = Status(1.0, 0.0, 5.0, True)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    root = tmp_path_factory.mktemp("keys")
    for name in ("ours", "other", "unlisted"):
        make_keys(root / name)
    shutil.copy(root / "ours/engine.key", root / "unlisted")
    add_client(root / "ours", "bedside")
    return root


@pytest.fixture(scope="module")
def therapy():
    return RemoteTherapy(Control())


@pytest.fixture(scope="module")
def bus(keys, therapy):
    with Publisher("tcp://127.0.0.1:*", keys=keys / "ours", commands=therapy) as publisher:
        yield publisher


def test_secret_keys_are_private_and_never_overwritten(keys):
    secrets = {path: path.read_bytes() for path in (keys / "ours").rglob("*.key_secret")}
    assert [path.stat().st_mode & 0o777 for path in secrets] == [0o600] * 3
    with pytest.raises(InputError, match="never overwritten"):
        make_keys(keys / "ours")
    with pytest.raises(InputError, match="never overwritten"):
        add_client(keys / "ours", "bedside")
    assert all(path.read_bytes() == content for path, content in secrets.items())


@pytest.mark.parametrize("folder", ["ours", "ours/clients/bedside"])
def test_an_admitted_key_listens_and_is_answered(keys, bus, folder):
    with Subscriber(bus.endpoint, keys=keys / folder) as subscriber:
        while subscriber.stale:
            subscriber.receive(0.01)
        bus.publish([STATUS])
        assert subscriber.receive(30) == STATUS
    with Commander(bus.endpoint, keys=keys / folder) as commander:
        assert commander.verdict(bus.stream, None, 30).limits["max_cmh2o"] == 20


@pytest.mark.parametrize(
    ("folder", "cause"), [(None, "--keys"), ("other", "others than"), ("unlisted", "admits")]
)
def test_a_wrong_key_can_neither_listen_nor_command(keys, bus, therapy, folder, cause):
    with ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(bus.endpoint, keys=folder and keys / folder))
        commander = stack.enter_context(Commander(bus.endpoint, keys=folder and keys / folder))
        commander.send(bus.stream, 0.0, float("nan"), "would be counted as refused")
        bus.publish([STATUS])
        with pytest.raises(RtrespError, match=cause):
            subscriber.receive(30)
        with pytest.raises(RtrespError, match=cause):
            commander.verdict(bus.stream, 0.0, 30)
    assert therapy.limiter.refused == 0


def test_keys_for_an_engine_without_them_get_a_hint(keys):
    with (
        Publisher("tcp://127.0.0.1:*") as plain,
        Subscriber(plain.endpoint, keys=keys / "ours") as subscriber,
        pytest.raises(RtrespError, match="without keys"),
    ):
        subscriber.receive(30)


@pytest.mark.parametrize("end", [Publisher, Subscriber, Commander])
def test_beyond_loopback_needs_keys(end, monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)  # no socket can be made, whatever the check does
    with pytest.raises(InputError, match="needs keys"):
        end("tcp://192.0.2.1:5570")


def test_with_keys_any_host_passes_the_check():
    assert sockets.checked("tcp://bench:1", binding=False, encrypted=True) == "tcp://bench:1"


def test_a_damaged_key_is_named(tmp_path):
    make_keys(tmp_path)
    (tmp_path / "admitted/client.key").write_text('public-key = "short"')
    with pytest.raises(InputError, match=r"client\.key holds no public key"):
        Publisher("tcp://127.0.0.1:*", keys=tmp_path)
