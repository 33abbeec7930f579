"""The night report's layout, and how its waveforms are stored."""

import base64
import zlib
from typing import Any

import numpy as np

from rtresp.view.page import Layout

NIGHT = Layout("report", 1, ("report-data.js", "report-plot.js"))
_DROPPED_BITS = 12  # of a float32's 23, which leaves an error of at most 1 in 4,096


def packed(values: np.ndarray[Any, np.dtype[np.float32]]) -> str:
    """The three high bytes of each rounded float32, plane by plane, deflated, in base64."""
    bits = (values.view(np.uint32) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS
    planes = bits.astype("<u4").view(np.uint8).reshape(-1, 4).T[1:]
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
