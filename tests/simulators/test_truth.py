import numpy as np
import pytest

from simulators.body import Breath
from simulators.night import LIGHT
from simulators.truth import score

SHUT = {"peak_flow": 0, "closed_s": 4, "flow_limited": True}
RESTING = {"peak_flow": 0, "drive": 0}
FLAT = {"peak_flow": 0.2, "flow_limited": True}
AROUSED = {"aroused": True}


def scored(*unusual):
    """Breaths of 4 s, of which the `unusual` ones begin at 120 s."""
    breaths = np.zeros(100, Breath.dtype())
    breaths["start"] = breaths["moved_from"] = 4 * np.arange(100)
    for name, value in {"ti": 1.5, "period": 4, "peak_flow": 0.5, "drive": 1}.items():
        breaths[name] = value
    breaths["stage"] = LIGHT
    for breath, changes in zip(breaths[30:], unusual, strict=False):
        for name, value in changes.items():
            breath[name] = value
    return [tuple(event) for event in score(breaths)]


@pytest.mark.parametrize(
    ("unusual", "expected"),
    [
        ([SHUT] * 2, []),
        ([SHUT] * 3, [(120, 12, "apnea", "obstructive")]),
        ([RESTING] * 3, [(120, 12, "apnea", "central")]),
        ([RESTING] * 2 + [SHUT] * 2, [(120, 16, "apnea", "mixed")]),
        ([FLAT] * 3 + [SHUT] * 3, [(120, 24, "apnea", "obstructive")]),
        ([FLAT] * 3 + [AROUSED], [(120, 12, "hypopnea", "obstructive")]),
        ([FLAT] * 3, [(120, 12, "flow_limitation", None)]),
        ([{"peak_flow": 0.2, "desaturation": 3.5}] * 3, [(120, 12, "hypopnea", "central")]),
        ([{"peak_flow": 0.36}] * 3 + [AROUSED], []),
        ([RESTING | {"mask_off": True}] * 3, []),
    ],
)
def test_the_clinical_rules(unusual, expected):
    assert scored(*unusual) == expected


def test_three_central_apneas_a_minute_apart_are_periodic_breathing():
    assert scored(*([RESTING] * 5 + [{}] * 10) * 3)[-1] == (120, 140, "periodic_breathing", None)
