"""The sketches as they stand, on a mock Arduino, against the host's serial source."""

import numpy as np
import pytest

from firmware_bridge.source import SerialSource
from rtresp.profile import Control
from tests.firmware_bridge.harness import sketch


def duty(cmh2o):
    return int(cmh2o * 255 / 25)


@pytest.mark.parametrize(("name", "protocol"), [("BinaryBoard", "binary"), ("TextBoard", "text")])
def test_a_sketch_streams_obeys_and_falls_back_when_the_host_hangs(name, protocol):
    options = {"protocol": protocol, "rate": 200, "limits": Control(slew_cmh2o_s=2)}
    with sketch(name) as (port, blower), SerialSource(port, **options) as source:
        assert (source.rate, source.channels) == (200, ("pressure", "flow"))
        samples = []
        for chunk in source.chunks(50):
            source.set_pressure(4.5)
            samples += zip(chunk["pressure"], chunk["flow"], strict=True)
            if len(samples) >= 300:
                break
        taken = np.array(samples)[~np.isnan(samples).all(axis=1)]
        assert len(taken) >= 200
        np.testing.assert_allclose(taken, [(9, 0.5)] * len(taken), rtol=1e-6)
        assert source.bad_frames == 0

        # The source is open but no longer read, so only the board's watchdog can bring this down.
        assert duty(4.5) in blower
        assert duty(4) in blower
