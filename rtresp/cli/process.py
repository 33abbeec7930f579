"""Tunes the interpreter for the `rtresp` command. A program that imports rtresp is left alone."""

import atexit
import gc
import os


def tune() -> None:
    """Call it before numpy is imported."""
    # Our matrices are tiny, so more BLAS threads would only burn CPU while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most objects come from imports and live to the end, so collecting often or at exit is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
