"""A client's socket to the engine, with an address for replies and an ear for a refused key."""

import errno
import os
import struct
from contextlib import ExitStack

import zmq

from rtresp.bus import sockets, wire
from rtresp.bus.forks import Maker
from rtresp.bus.keys import Keys, client_options
from rtresp.errors import RtrespError

_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_MOST_HANG_UPS = 5  # an engine that is closing may hang up once; one with other keys always does
_MOST_REPLIES = 4096  # room for a whole journal, which a closing engine sends unasked


class Connection:
    def __init__(self, endpoint: str, keys: Keys) -> None:
        self.address = wire.ADDRESS_PREFIX + os.urandom(8).hex().encode()
        self._endpoint = sockets.checked(endpoint, binding=False, encrypted=keys is not None)
        self._keys = keys
        self._hang_ups = 0
        self.maker = Maker()
        options = {"maxmsgsize": wire.MAX_MESSAGE_BYTES, "rcvhwm": _MOST_REPLIES}
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = stack.enter_context(
                sockets.new(context, zmq.SUB, self._endpoint, options | client_options(keys))
            )
            self.socket.monitor("inproc://handshakes", _HANDSHAKES)
            self._handshakes = stack.enter_context(
                sockets.connected(context, zmq.PAIR, "inproc://handshakes", rcvhwm=0)
            )
            stack.callback(self.socket.disable_monitor)
            self.socket.subscribe(self.address)
            sockets.connect(self.socket, self._endpoint)
            self._resources = stack.pop_all()

    @property
    def socket(self) -> sockets.Socket:
        self.maker.check()
        return self._socket

    def receive(self, timeout_ms: int) -> bytes | None:
        """The next reply. Raises RtrespError if the engine will not have us."""
        if self.socket.poll(timeout_ms):
            return self.socket.recv_multipart()[-1]
        while self._handshakes.poll(0):
            self._on_handshake(*struct.unpack("=HI", self._handshakes.recv_multipart()[0]))
        return None

    def fileno(self) -> int:
        return self.socket.fileno()

    def close(self) -> None:
        self.maker.clean_up(self._resources.close)

    def _on_handshake(self, event: int, code: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._hang_ups = 0
            return
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._hang_ups += code in (errno.EPIPE, errno.ECONNRESET)
            if self._hang_ups < _MOST_HANG_UPS:
                return
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            cause = f"the client key in {self._keys} is not among those that it admits"
        elif self._keys is None:
            cause = "if it runs with keys, give --keys DIR"
        else:
            cause = f"it runs without keys, or with others than those in {self._keys}"
        raise RtrespError(f"the engine on {self._endpoint} refused the connection: {cause}")
