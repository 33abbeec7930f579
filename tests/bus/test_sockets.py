import socket

import pytest

from rtresp.bus import Publisher
from rtresp.bus.sockets import checked
from rtresp.errors import InputError, RtrespError


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize(
    ("endpoint", "cause"),
    [
        ("tcp://0.0.0.0:5570", "beyond this machine"),
        ("tcp://*:5570", "beyond this machine"),
        ("tcp://192.0.2.1:5570", "beyond this machine"),
        ("tcp://127.0.0.1.example:5570", "beyond this machine"),
        ("tcp://127.0.0.1:0;192.0.2.1:5570", "beyond this machine"),
        ("tcp://127.0.0.1:70000", "is like"),
        ("tcp://127.0.0.1", "is like"),
        ("5570", "is like"),
        ("ipc://", "is like"),
        ("ipc:///" + "é" * 60, "at most"),
    ],
)
def test_an_unusable_endpoint_is_refused_before_any_socket_is_made(endpoint, cause, binding):
    with pytest.raises(InputError, match=cause):
        checked(endpoint, binding=binding)


def test_loopback_may_be_spelled_in_several_ways():
    assert checked("tcp://localhost:1", binding=True) == "tcp://127.0.0.1:1"
    assert checked("tcp://[::1]:1", binding=False) == "tcp://[::1]:1"


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_another_programs_socket_is_left_alone_until_that_has_gone(tmp_path_factory, kind):
    path = tmp_path_factory.mktemp("s") / "theirs"
    with socket.socket(socket.AF_UNIX, kind) as server:
        server.bind(str(path))
        if kind == socket.SOCK_STREAM:
            server.listen()
        with pytest.raises(RtrespError, match="in use by another program"):
            Publisher(f"ipc://{path}")
        assert list(path.parent.iterdir()) == [path]
    Publisher(f"ipc://{path}").close()
