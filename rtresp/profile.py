"""The settings of a rig and of the analysis, with their units and ranges."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from rtresp.errors import InputError
from rtresp.removed_settings import replacement, upgraded
from rtresp.source import MAX_RATE_HZ, MIN_RATE_HZ
from rtresp.support.schema import Settings, read_toml, setting

PROFILE_VERSION = 1
_BUILT_IN = Path(__file__).with_name("profiles")

OPEN_MODULUS, SHUT_MODULUS = 9.0, 50.0
"""Of a typical airway through a nasal mask, cmH2O·s/L."""
_BLOWER_RESISTANCE = 0.5  # cmH2O·s/L; a regulated blower has little
_USUAL_CMH2O = 8.0

CurveModel: TypeAlias = Literal["exponential", "hyperbolic", "cubic"]
ShapeIndex: TypeAlias = Literal["weighted_cubic", "cubic", "quadratic", "linear", "flatness"]


@dataclass(frozen=True)
class Channel(Settings):
    """From a raw reading to standard units: sign × scale × (raw − offset)."""

    scale: float = setting(1.0, "Standard units per raw unit")
    offset: float = setting(0.0, "Raw reading at zero")
    sign: Literal[1, -1] = setting(1, "−1 for a sensor that is fitted the other way round")
    square_root: bool = setting(
        False, "Take the signed root of (raw − offset) first: cannula, orifice or venturi"
    )
    skew_s: float = setting(0.0, "How much later than the truth this sensor reads", -0.5, 0.5)
    clip_low: float | None = setting(None, "Raw reading at the sensor's lower limit")
    clip_high: float | None = setting(None, "Raw reading at the sensor's upper limit")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale == 0:
            raise InputError("scale must not be 0")
        low, high = self.clip_low, self.clip_high
        if low is not None and high is not None and low >= high:
            raise InputError("clip_low must be below clip_high")


@dataclass(frozen=True)
class Conditioning(Settings):
    bridge_s: float = setting(0.3, "Longest run of missing samples that is bridged", 0, 1)
    stuck_s: float = setting(
        4.0, "A sensor that repeats one value for this long is stuck", 0.5, 600
    )
    calibrated: bool = setting(
        True, "False for flow in arbitrary units: no leak, and no absolute floor on breaths"
    )
    leak_removed: bool = setting(False, "The device has already taken vent and leak out of flow")
    mask_off_cmh2o: float = setting(2.0, "Therapy pressure falling below this is mask off", 0, 10)
    thermistor: bool = setting(
        False, "Flow is sensed by temperature, so its shape gives a hypopnea no cause"
    )


@dataclass(frozen=True)
class Circuit(Settings):
    """Tubing and exhaust port between the device and the mask; by default Farré's."""

    compliance: float = setting(0.00059, "Of the tubing, L/cmH2O", 0, 0.01)
    resistance: float = setting(0.5, "Of the tubing, cmH2O·s/L", 0, 20)
    inertance: float = setting(0.068, "Of the tubing, cmH2O·s²/L", 0, 1)
    port_k1: float = setting(7.0, "Port pressure is k1·flow + k2·flow²; cmH2O·s/L", 0, 1e4)
    port_k2: float = setting(83.7, "cmH2O·s²/L²", 0, 1e5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.port_k1 == self.port_k2 == 0:
            raise InputError("port_k1 and port_k2 must not both be 0")

    def admittance(self, hz: float) -> complex:
        """Of the tubing as seen from the mask, without the exhaust port; L/s per cmH2O."""
        omega = 2 * math.pi * hz
        series = complex(self.resistance + _BLOWER_RESISTANCE, omega * self.inertance)
        return 1 / series + complex(0, omega * self.compliance / 2)

    def contrast(self, hz: float) -> float:
        """By how much the amplitude from a pump at the mask should rise as the airway shuts."""
        port = 1 / math.sqrt(self.port_k1**2 + 4 * self.port_k2 * _USUAL_CMH2O)
        beside = self.admittance(hz) + port
        return abs(beside + 1 / OPEN_MODULUS) / abs(beside + 1 / SHUT_MODULUS)


@dataclass(frozen=True)
class Oscillometry(Settings):
    carriers_hz: tuple[float, ...] | None = setting(
        None, "Carriers; by default 5 and 20, each where the sample rate allows", 3, 60
    )
    min_amplitude_cmh2o: float = setting(0.02, "A weaker oscillation is no carrier", 0, 5)
    optional: bool = setting(False, "`carriers_hz` are only looked for, so none is missed")


@dataclass(frozen=True)
class ChangePoints(Settings):
    enabled: bool = setting(True, "Look for change points in the highest carrier's phase")
    threshold: float = setting(30.0, "On the sum of squared standard scores", 1, 1e4)
    refractory_s: float = setting(20.0, "Silence after a change point", 0, 600)


@dataclass(frozen=True)
class Breaths(Settings):
    index: ShapeIndex = setting("weighted_cubic", "Huang's index behind `ifl_score` and `ifl`")
    min_peak_flow: float = setting(0.04, "A smaller inspiration is no breath, L/s", 0, 1)


@dataclass(frozen=True)
class Classifiers(Settings):
    """Each model is "default", or the path of a file from `rtresp train`."""

    every_breath: bool = setting(False, "Give each breath an `ifl_probability`")
    ifl: str = setting("default", "Model of flow limitation from flow alone")
    hypopnea_pes: str = setting("default", "Model of a hypopnea's cause from Pes")
    hypopnea_flow: str = setting("default", "Model of a hypopnea's cause from flow alone")


@dataclass(frozen=True)
class Effort(Settings):
    model: CurveModel = setting("exponential", "Fitted to each pressure-flow curve, given `pes`")


@dataclass(frozen=True)
class Events(Settings):
    min_duration_s: float = setting(10.0, "Shortest apnea or hypopnea", 3, 60)
    max_apnea_s: float = setting(120.0, "Longer stillness is taken for a dead sensor", 30, 600)
    apnea_ratio: float = setting(0.25, "Flow under this share of its level is apnea", 0.01, 0.6)
    hypopnea_ratio: float = setting(0.6, "The same for a hypopnea", 0.1, 0.9)
    hypopnea_fl_index: float = setting(
        0.0, "A hypopnea must hold a breath with this `fl_index`; 0 also scores central ones", 0, 1
    )
    closed_airway: float = setting(
        25.0, "Impedance above which the airway counts as closed, cmH2O·s/L", -100, 1000
    )
    closed_share: float = setting(
        0.2, "Share of an apnea spent closed that makes it obstructive", 0.05, 0.95
    )
    closed_airway_by: Literal["modulus", "resistance"] = setting(
        "modulus", "Which part of the lowest carrier's impedance is compared"
    )
    obstruction_ratio: float = setting(
        1.6, "Ratio of the load to the open load that marks obstruction", 1.05, 20
    )
    flow_limitation: float = setting(0.5, "`fl_index` at which an episode begins", 0, 1)
    snore_cmh2o: float = setting(0.03, "RMS vibration of a snore", 0, 10)
    leak: float = setting(0.4, "Leak that is an event, L/s (24 L/min)", 0, 5)
    large_leak: float = setting(
        0.5, "A device's own leak figure that makes a cause unknown, L/s (30 L/min)", 0, 5
    )
    narrowing_ratio: float = setting(
        1.25, "Ratio of the load to the open load at which `narrowing` warns", 1.05, 20
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.apnea_ratio >= self.hypopnea_ratio:
            raise InputError("apnea_ratio must be below hypopnea_ratio")


@dataclass(frozen=True)
class Auto(Settings):
    """How the built-in policy titrates."""

    margin_cmh2o: float = setting(
        0.0, "Added to every need. More protects better, and less is more comfortable", -2, 4
    )
    ceiling_cmh2o: float = setting(
        12.0, "Highest lasting pressure for obstruction that does not respond to it", 3, 25
    )

    def _suggest(self, key: str) -> str:
        return replacement(f"control.auto.{key}") or super()._suggest(key)


@dataclass(frozen=True)
class Control(Settings):
    """The bounds on every pressure command, whoever sends it."""

    min_cmh2o: float = setting(4.0, "Lowest pressure, and the first", 3, 25)
    max_cmh2o: float = setting(20.0, "Highest pressure", 3, 25)
    safe_cmh2o: float | None = setting(
        None, "Pressure when the controller is silent; by default the minimum", 3, 25
    )
    slew_cmh2o_s: float = setting(0.5, "Fastest change of the target, per second", 0.01, 2)
    ramp_s: float = setting(0.0, "Time over which the minimum rises from the ramp's start", 0, 3600)
    ramp_from_cmh2o: float = setting(4.0, "Where a ramp starts", 3, 25)
    when_silent: Literal["safe", "hold"] = setting(
        "safe", "When the controller is silent: go to the safe pressure, or hold the last one"
    )
    follow_cmh2o: float = setting(
        1.5,
        "A live mask pressure that stays further than this from the command is a fault",
        0.2,
        25,
    )
    auto: Auto = Auto()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_cmh2o > self.max_cmh2o:
            raise InputError("min_cmh2o must not be above max_cmh2o")
        if self.safe_cmh2o is not None and not self.min_cmh2o <= self.safe_cmh2o <= self.max_cmh2o:
            raise InputError("safe_cmh2o must be from min_cmh2o to max_cmh2o")
        if self.ramp_s and self.ramp_from_cmh2o > self.min_cmh2o:
            raise InputError("ramp_from_cmh2o must not be above min_cmh2o")

    def floor_at(self, t: float) -> float:
        """The lowest pressure at `t` seconds."""
        if t >= self.ramp_s:
            return self.min_cmh2o
        return self.ramp_from_cmh2o + (self.min_cmh2o - self.ramp_from_cmh2o) * t / self.ramp_s

    def _suggest(self, key: str) -> str:
        # The policy `auto,KEY=VALUE` takes the keys of both tables without a prefix.
        removed = replacement(f"control.{key}") or replacement(f"control.auto.{key}")
        return removed or super()._suggest(key)


@dataclass(frozen=True)
class Profile(Settings):
    """Everything that can be set. The defaults suit calibrated sensors at the mask."""

    rate_hz: float | None = setting(
        None, "Sample rate, for input without time", MIN_RATE_HZ, MAX_RATE_HZ
    )
    sensors: Literal["mask", "device"] = setting("mask", "Where pressure and flow are measured")
    pressure: Channel = Channel()
    flow: Channel = Channel()
    trigger: Channel = Channel()
    pes: Channel = Channel()
    leak: Channel = Channel()
    conditioning: Conditioning = Conditioning()
    circuit: Circuit = Circuit()
    oscillometry: Oscillometry = Oscillometry()
    change_points: ChangePoints = ChangePoints()
    breaths: Breaths = Breaths()
    effort: Effort = Effort()
    classifiers: Classifiers = Classifiers()
    events: Events = Events()
    control: Control = Control()

    def channel(self, name: str) -> Channel:
        channel: Channel = getattr(self, name)
        return channel

    def to_toml(self) -> str:
        return f"version = {PROFILE_VERSION}\n{super().to_toml()}"


def built_in_profiles() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_profile(name_or_path: str | Path, base: Profile | None = None) -> Profile:
    """Read a built-in profile or a TOML file, on top of `base` or the defaults."""
    path = Path(name_or_path)
    if name_or_path in built_in_profiles():
        path = _BUILT_IN / f"{name_or_path}.toml"
    elif not path.exists():
        names = ", ".join(built_in_profiles())
        raise InputError(f"no profile {str(name_or_path)!r}: give a TOML file or one of {names}")
    table = read_toml(path)
    version = table.pop("version", PROFILE_VERSION)
    if version != PROFILE_VERSION:
        raise InputError(f"{path} has version {version!r}; this rtresp reads {PROFILE_VERSION}")
    table = upgraded(table, lambda text: logging.getLogger("rtresp").warning("%s: %s", path, text))
    try:
        return (base or Profile()).updated(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
