import numpy as np
import pytest

from rtresp.recordings import ReadOptions, open_recording


@pytest.fixture
def load():
    """Read a recording whole: the recording, and an array for each channel."""

    def load(path, **options):
        recording = open_recording(path, ReadOptions(**options))
        chunks = list(recording.chunks(4001))
        assert all(len(values) <= 4001 for chunk in chunks for values in chunk.values())
        arrays = {name: np.concatenate([c[name] for c in chunks]) for name in recording.channels}
        assert recording.size in (None, len(arrays[recording.channels[0]]))
        return recording, arrays

    return load
