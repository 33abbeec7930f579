"""`rtresp monitor`: a live page of what an engine publishes."""

import logging
import threading
from typing import Annotated

import typer

from rtresp.bus import DEFAULT_ENDPOINT
from rtresp.cli import options, signals

log = logging.getLogger("rtresp")

DEFAULT_PORT = 5580


def monitor(
    bus: options.Bus = DEFAULT_ENDPOINT,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Of the page; 0 for any free one.")
    ] = DEFAULT_PORT,
    keys: options.Keys = None,
    open_page: Annotated[bool, typer.Option("--open", help="Open the page in a browser.")] = False,
) -> None:
    """Serve a live page of a running engine on this machine."""
    from rtresp.view.monitor import Monitor

    with Monitor(bus, port, keys=keys) as served, signals.stopping(served.stop):
        print(served.url, flush=True)
        log.info("showing the engine on %s; Ctrl-C stops", bus)
        if open_page:  # some browsers return only when they are closed
            threading.Thread(target=_open, args=[served.url], daemon=True).start()
        served.run()


def _open(url: str) -> None:
    import webbrowser

    if not webbrowser.open(url):
        log.warning("found no browser; open %s yourself", url)
