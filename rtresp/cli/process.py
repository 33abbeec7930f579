"""Settings for a process that is all ours. A program that imports rtresp keeps its own."""

import atexit
import gc
import os


def tune() -> None:
    """Call it before numpy is imported."""
    # Our matrices are tiny, and each idle BLAS thread spins for 40 ms of CPU at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make objects that all stay, so searching them for garbage is wasted, also at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
