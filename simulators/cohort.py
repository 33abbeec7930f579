"""Random patients, for studies of detectors and controllers."""

from typing import Any

import numpy as np

from rtresp.errors import InputError
from simulators.scenario import Scenario

_Ranges = dict[str, tuple[float, float]]

_ANYONE: _Ranges = {
    "pcrit": (-11, -7),
    "reserve": (4, 7),
    "supine": (0.5, 2.5),
    "rem": (0.5, 1.5),
    "upstream": (7, 10),
    "effort_dependence": (0.03, 0.16),
    "lapses_per_h": (12, 90),
    "fade_s": (4, 9),
    "nose": (3, 7),
    "shut_impedance": (25, 60),
    "snore_flow": (0.01, 0.05),
    "snore_hz": (35, 85),
    "breath_rate": (12, 18),
    "tidal_volume": (0.38, 0.52),
    "compliance": (0.055, 0.08),
    "rise": (1.3, 2.6),
    "release_s": (0.1, 0.4),
    "variability": (0.05, 0.11),
    "sighs_per_h": (1, 4),
    "loop_gain": (0.4, 0.75),
    "delay_s": (7, 11),
    "dips_per_h": (0, 1.5),
    "heart_rate": (52, 78),
    "heartbeat": (0.05, 0.16),
    "arousal_threshold": (12, 16),
    "arousal_drive": (0.15, 0.4),
    "arousals_per_h": (3, 8),
    "latency_s": (60, 180),
    "supine_share": (0.3, 0.8),
}
KINDS: dict[str, _Ranges] = {
    "obstructive": {"pcrit": (2.0, 6.8)},
    "central": {
        "pcrit": (-17, -13),
        "loop_gain": (1.3, 1.8),
        "delay_s": (11, 22),
        "dips_per_h": (4, 12),
    },
    "healthy": {},
    "mixed": {"pcrit": (2.5, 5.5), "loop_gain": (1.0, 1.4), "arousal_drive": (0.5, 0.9)},
    "uars": {"pcrit": (-2.2, -1.2), "reserve": (1, 2), "upstream": (14, 18), "supine": (0.3, 1)},
    "hypopneas": {
        "pcrit": (1.4, 2.2),
        "supine": (0.2, 0.8),
        "rem": (0.2, 0.8),
        "lapses_per_h": (15, 25),
        "dips_per_h": (12, 20),
    },
}
"""The ranges of `Physiology` in which each kind of patient differs from anyone else."""


def random_scenario(seed: int, kind: str = "obstructive", **overrides: Any) -> Scenario:
    """Eight hours at 4 cmH2O of a patient whose traits are drawn uniformly from their ranges.

    `overrides` are scenario keys, nested or dotted: `duration_s=3600, rig={"leak": 0.3}`.
    """
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    night = {"model": "sleeper", "seed": seed, "duration_s": 8 * 3600, "rig.blower.pressure": 4}
    scenario = Scenario().updated(night)
    random = np.random.default_rng([scenario.seed, *kind.encode()])
    traits = {key: round(random.uniform(*span), 3) for key, span in (_ANYONE | KINDS[kind]).items()}
    return scenario.updated({"sleeper": traits}).updated(overrides)
