"""The stages in threads or processes, with a ZeroMQ link before, between and after them."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress

import zmq

from rtresp.block import Block
from rtresp.bus import sockets
from rtresp.errors import InputError, RtrespError
from rtresp.live import link
from rtresp.setup import Setup
from rtresp.support import compiling
from rtresp.support.user_code import name_elsewhere

SECTIONS = 2
"""Each cut costs a hop of latency, and each process its own copy of numba."""

_CHECK_MS = 100


class LinkedChain:
    """One thread may `send` while another does `receive`. The sender limits what is in flight."""

    def __init__(self, setup: Setup, *, processes: bool) -> None:
        self._checks: list[Callable[[], None]] = []
        self._sending = threading.Lock()
        with ExitStack() as stack:
            if processes:
                folder = stack.enter_context(_short_folder())
                links = [f"ipc://{folder}/{i}" for i in range(SECTIONS + 1)]
            else:
                links = [f"inproc://{i}" for i in range(SECTIONS + 1)]
            context: sockets.Context = zmq.Context()
            stack.callback(context.term)  # which also ends the threads
            self._outlet = stack.enter_context(
                sockets.bound(context, zmq.PULL, links[-1], rcvtimeo=_CHECK_MS)
            )
            self._inlet = stack.enter_context(sockets.connected(context, zmq.PUSH, links[0]))
            for part in range(SECTIONS):
                if processes:
                    stack.callback(_end, self._spawn(setup, part, links, folder))
                else:
                    self._start_thread(setup, part, links, context)
            self.send(None)
            with compiling.elsewhere():
                self.receive()  # every section is now warm and connected
            self._resources = stack.pop_all()

    def send(self, block: Block | None) -> None:
        data = link.pack(block)
        with self._sending:
            if not self._inlet.closed:
                self._inlet.send(data)

    def receive(self) -> link.Outcome | None:
        """The next outcome or marker. Raises RtrespError if a section has died."""
        while True:
            try:
                item = link.unpack(self._outlet.recv())
            except zmq.Again:
                for check in self._checks:
                    check()
            else:
                assert not isinstance(item, Block)
                return item

    def close(self) -> None:
        with self._sending:
            self._resources.close()

    def _start_thread(
        self, setup: Setup, part: int, links: list[str], context: sockets.Context
    ) -> None:
        from rtresp.live.section import Section
        from rtresp.stages.chain import blamed_on

        section = Section(setup, part, SECTIONS)
        errors: list[RtrespError] = []

        def serve() -> None:
            try:
                with blamed_on("a link between stages"), suppress(zmq.ContextTerminated):
                    section.serve(context, links[part], links[part + 1])
            except RtrespError as error:
                errors.append(error)

        def check() -> None:
            if not thread.is_alive():
                raise errors[0] if errors else RtrespError("a stage ended its thread")

        thread = threading.Thread(target=serve, name=f"rtresp-section-{part}", daemon=True)
        thread.start()
        self._checks.append(check)

    def _spawn(
        self, setup: Setup, part: int, links: list[str], folder: str
    ) -> subprocess.Popen[bytes]:
        job = {
            "setup": setup.to_table(),
            "stages": [name_elsewhere(stage.build) for stage in setup.stages],
            "built_in": _built_in_here(),
            "part": part,
            "parts": SECTIONS,
            "inlet": links[part],
            "outlet": links[part + 1],
            "folder": folder,
        }
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "rtresp.live.child", json.dumps(job)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,  # Ctrl-C is for the parent, which flushes
        )
        self._checks.append(lambda: _check_process(child))
        return child


def _built_in_here() -> list[str] | None:
    """The names in `STAGES`, for a child to check. None if it was never loaded, nor so changed."""
    module = sys.modules.get("rtresp.stages")
    return list(module.STAGES) if module else None


def _short_folder() -> tempfile.TemporaryDirectory[str]:
    """A private folder whose path leaves room for a socket's name."""
    is_short = len(os.fsencode(tempfile.gettempdir())) < zmq.IPC_PATH_MAX_LEN - 30
    return tempfile.TemporaryDirectory(
        prefix="rtresp-", dir=None if is_short else "/tmp", ignore_cleanup_errors=True
    )


def _check_process(child: subprocess.Popen[bytes]) -> None:
    status = child.poll()
    if status is None:
        return
    assert child.stdout
    if said := child.stdout.read().decode(errors="replace").strip():
        raise (InputError if status == 2 else RtrespError)(said)
    cause = f"exit status {status}"
    if status < 0:  # the alarm is how a child obeys SIGTERM
        cause = str(signal.strsignal(signal.SIGTERM if status == -signal.SIGALRM else -status))
    raise RtrespError(f"a stage's process (pid {child.pid}) died: {cause}")


def _end(child: subprocess.Popen[bytes]) -> None:
    with child:
        child.kill()
