"""The one place where endpoints are checked and sockets are made."""

import errno
import os
import socket as socket_module
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from pathlib import Path
from typing import TypeAlias

import zmq

from rtresp.bus.forks import Maker
from rtresp.errors import InputError, RtrespError
from rtresp.support.locks import try_lock

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5570"
RECONNECT_MS = 25

Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"
Socket: TypeAlias = "zmq.Socket[bytes]"


def checked(endpoint: str, *, binding: bool, encrypted: bool = False) -> str:
    """Return `endpoint` as ZeroMQ wants it, or raise InputError. Port `*` binds any free one."""
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and address:
        if len(os.fsencode(address)) > zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"an ipc path has at most {zmq.IPC_PATH_MAX_LEN} bytes: {address}")
        return endpoint
    host, _, port = address.rpartition(":")
    is_port = port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 2**16
    if scheme != "tcp" or not host or not (is_port or (binding and port == "*")):
        raise InputError(f"the bus is like {DEFAULT_ENDPOINT} or ipc://PATH, not {endpoint!r}")
    host = "127.0.0.1" if host == "localhost" else host
    if not encrypted and not _is_loopback(host):
        raise InputError(
            f"{endpoint} reaches beyond this machine, which needs keys: make them with "
            "`rtresp keys DIR` and give --keys DIR, or use 127.0.0.1 or ipc://PATH"
        )
    return f"tcp://{host}:{port}"


@contextmanager
def bound(context: Context, kind: int, endpoint: str, **options: int | bytes) -> Iterator[Socket]:
    """A socket that has `endpoint` to itself."""
    with _reserved(endpoint), new(context, kind, endpoint, options) as socket:
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise _cannot_bind(endpoint, error.errno) from None
        yield socket


@contextmanager
def connected(context: Context, kind: int, endpoint: str, **options: int) -> Iterator[Socket]:
    """A socket that connects whenever somebody has bound `endpoint`."""
    with new(context, kind, endpoint, options) as socket:
        connect(socket, endpoint)
        yield socket


def connect(socket: Socket, endpoint: str) -> None:
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}: {error.strerror}") from None


def new(context: Context, kind: int, endpoint: str, options: Mapping[str, int | bytes]) -> Socket:
    socket = context.socket(kind)
    # ZeroMQ's own linger is endless, and makes `term()` hang on a peer that has gone.
    defaults = {"linger": 0, "reconnect_ivl": RECONNECT_MS, "ipv6": endpoint.startswith("tcp://[")}
    for name, value in {**defaults, **options}.items():
        setattr(socket, name, value)
    return socket


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        return False


def _cannot_bind(endpoint: str, code: int | None) -> RtrespError:
    if code == errno.EADDRINUSE:
        return RtrespError(f"{endpoint} is in use, perhaps by another engine; choose another --bus")
    return InputError(f"cannot publish on {endpoint}: {zmq.strerror(code or errno.EINVAL)}")


@contextmanager
def _reserved(endpoint: str) -> Iterator[None]:
    """Lock an ipc path: ZeroMQ would delete whatever is there, a live socket or a user's file."""
    with ExitStack() as stack:
        if endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@"):
            path = Path(endpoint.removeprefix("ipc://")).absolute()
            lock_path = Path(f"{path}.lock")
            try:
                if path.exists() and not path.is_socket():
                    raise InputError(f"{path} exists and is not a socket; choose another --bus")
                lock = stack.enter_context(lock_path.open("a"))
                if not try_lock(lock):
                    raise _cannot_bind(endpoint, errno.EADDRINUSE)
            except OSError as error:
                raise _cannot_bind(endpoint, error.errno) from None
            held = os.fstat(lock.fileno())
            if not held.st_nlink:  # its last holder removed it between our open and our lock
                raise _cannot_bind(endpoint, errno.EADDRINUSE)
            maker = Maker()
            if not held.st_size:  # with anything in it, the file is not ours to remove
                stack.callback(maker.clean_up, lambda: lock_path.unlink(missing_ok=True))
            if _may_be_served(endpoint.removeprefix("ipc://")):
                raise RtrespError(f"{endpoint} is in use by another program; choose another --bus")
            stack.callback(maker.clean_up, lambda: path.unlink(missing_ok=True))
        yield


def _may_be_served(path: str) -> bool:
    """Only a refusal shows that a socket's file was left behind by a program that has gone."""
    with socket_module.socket(socket_module.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(path) not in (errno.ECONNREFUSED, errno.ENOENT)
