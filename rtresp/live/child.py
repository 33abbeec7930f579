"""A section of the chain as a process of its own. It lives as long as its standard input."""

import gc
import json
import os
import shutil
import signal
import sys
import threading

_FLUSH_S = 2


def main() -> None:
    job = json.loads(sys.argv[1])
    # A service manager signals every process at once: stay for the parent's flush, then go.
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, lambda *_: signal.alarm(_FLUSH_S))
    # The pipe is for our last words. What a user's stage prints must not fill it.
    last_words = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_follow_parent, args=[job["folder"]], daemon=True).start()

    import zmq

    from rtresp.engine import warm_up
    from rtresp.errors import InputError, RtrespError
    from rtresp.live.section import Section
    from rtresp.setup import Setup
    from rtresp.stages import STAGES
    from rtresp.stages.chain import blamed_on

    try:
        with blamed_on("a stage"):
            if job["built_in"] not in (None, list(STAGES)):
                raise InputError("a change to STAGES reaches no other process; use stages=[...]")
            setup = Setup.from_table(job["setup"], job["stages"])
            section = Section(setup, job["part"], job["parts"])
            warm_up(setup)
            gc.freeze()  # so that no collection has to search all that is loaded
            section.serve(zmq.Context(), job["inlet"], job["outlet"])
    except RtrespError as error:
        print(str(error)[:2000], file=last_words, flush=True)  # read only after we have gone
        os._exit(2 if isinstance(error, InputError) else 1)


def _follow_parent(folder: str) -> None:
    """The pipe closes however the parent ends, even by SIGKILL."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main()
