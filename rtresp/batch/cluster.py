"""Shares nights out on Dask distributed. Its workers need rtresp, and the files at equal paths."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from rtresp.batch.workers import STOP_CHECK_S, Job, Rows, Task
from rtresp.errors import InputError, RtrespError

CONNECT_S = 10.0


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'rtresp[cluster]'") from None
    try:  # a Client given a bad address takes 20 s to close, or starts a cluster of its own
        _, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 65536:
        raise InputError(f"--scheduler takes an address such as tcp://HOST:8786, not {address!r}")
    # It would log a traceback for a lost scheduler, of which we tell in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except TypeError as error:  # tls:// without certificates
        raise InputError(f"--scheduler cannot use {address}: {error}") from None
    except (OSError, RuntimeError):
        raise RtrespError(f"no Dask scheduler answered at {address} in {CONNECT_S:g} s") from None
    with client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            logging.getLogger("rtresp").info("the scheduler has no workers yet; waiting for some")
        yield client


def on_cluster(
    client: Any, task: Task, nights: Sequence[Job], jobs: int, give_up: Callable[[], bool]
) -> Rows:
    """Yield each row when it is ready. Dask moves the nights of a dead worker to another."""
    from distributed import KilledWorker

    waiting = deque(nights)
    busy: dict[Any, Job] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    while (waiting or busy) and not give_up():
        while waiting and len(busy) < jobs:
            future = client.submit(task, waiting[0], pure=False)
            busy[future] = waiting.popleft()
            future.add_done_callback(finished.put)
        try:
            future = finished.get(timeout=STOP_CHECK_S)
        except Empty:
            future = None
        if client.status != "running" or (future and future.cancelled()):
            raise RtrespError("the scheduler has gone; run the same command again to resume")
        if future is None:
            continue
        try:
            row = future.result(timeout=STOP_CHECK_S)
        except TimeoutError:  # the row went with its worker, and is being made again
            if future.status != "error":
                future.add_done_callback(finished.put)
                continue
            row = busy[future].failed("its worker timed out")
        except KilledWorker:
            row = busy[future].failed("every worker that took it died")
        except Exception as error:
            row = busy[future].failed(f"its worker failed: {error!r}")
        del busy[future]
        yield row
