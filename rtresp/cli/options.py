"""Options that several commands share, and how they become a source with its setup."""

import inspect
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtresp.errors import InputError
from rtresp.messages import DEFAULT_TOPICS, TOPICS, check_topics

if TYPE_CHECKING:
    from rtresp.control import Policy
    from rtresp.profile import Profile
    from rtresp.setup import Setup
    from rtresp.source import Source


class SensorSite(StrEnum):
    mask = "mask"
    device = "device"


class TransportName(StrEnum):
    direct = "direct"
    threads = "threads"
    processes = "processes"


def _option(name: str, metavar: str, text: str, **limits: Any) -> Any:
    return Option(name, metavar=metavar, help=text, **limits)


def _new_log(path: Path | None) -> Path | None:
    if path:
        from rtresp.recordings.recorder import check_new_log

        check_new_log(path)
    return path


Profiles = Annotated[
    list[str] | None,
    _option("--profile", "NAME_OR_TOML", "Settings, on top of what the input picks. Repeatable."),
]
Assignments = Annotated[
    list[str] | None, _option("--set", "KEY=VALUE", "One setting; beats the profile. Repeatable.")
]
Fot = Annotated[str | None, _option("--fot", "HZ,HZ", "Carriers, such as 5,20 or 25/6 or none.")]
Sensors = Annotated[
    SensorSite | None, Option("--sensors", help="Where pressure and flow are measured.")
]
Rate = Annotated[float | None, _option("--rate", "HZ", "Sample rate, for input without time.")]
Channels = Annotated[
    list[str] | None,
    _option("--channel", "flow=NAME", "The column or signal that holds a channel. Repeatable."),
]
Units = Annotated[
    list[str] | None, _option("--unit", "flow=L/min", "A channel's unit in the file. Repeatable.")
]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "A table's text encoding.")]
Decimal = Annotated[str | None, _option("--decimal", "MARK", "A table's decimal mark.")]
Duration = Annotated[
    float | None, _option("--duration", "SECONDS", "Stop after this much of the stream.")
]
Seed = Annotated[int | None, _option("--seed", "N", "Seed of a simulation.", min=0)]
BlockSize = Annotated[int | None, _option("--block", "N", "Samples a block.", min=1, max=2**20)]
Transport = Annotated[TransportName, Option("--transport", help="How the stages are linked.")]
Jsonl = Annotated[bool, Option("--jsonl", help="Print messages only, one JSON object a line.")]
Topics = Annotated[
    str | None, _option("--topics", "A,B", f"Which to print: all, or some of {', '.join(TOPICS)}.")
]
Bus = Annotated[str, _option("--bus", "ENDPOINT", "tcp://HOST:PORT or ipc://PATH.")]
Keys = Annotated[
    Path | None, _option("--keys", "DIR", "From `rtresp keys`; needed beyond loopback.")
]
Control = Annotated[bool, Option("--control", help="Run the pressure controller.")]
PolicyName = Annotated[
    str | None, _option("--policy", "FILE.py:CLASS", "Your own policy; also MODULE:CLASS.")
]
Record = Annotated[
    Path | None, _option("--record", "FILE", "Keep a log, in a new file.", callback=_new_log)
]
Follow = Annotated[bool, Option("--follow", help="After a summary, wait for the next stream.")]
Force = Annotated[bool, Option("--force", help="Overwrite the output.")]
Speed = Annotated[str, _option("--speed", "X", "Times real time; 0 or max for unpaced.")]


@dataclass(frozen=True)
class SourceOptions:
    """How to read a source, and the settings for it. See `with_source_options`."""

    profiles: Profiles = None
    assignments: Assignments = None
    fot: Fot = None
    sensors: Sensors = None
    rate: Rate = None
    channels: Channels = None
    units: Units = None
    encoding: Encoding = None
    decimal: Decimal = None

    def over(self, profile: "Profile") -> "Profile":
        """Later beats earlier: `profile`, each `--profile`, each `--set`, the other flags."""
        from rtresp.profile import load_profile

        for each in self.profiles or ():
            profile = load_profile(each, profile)
        flags = {
            "oscillometry.carriers_hz": parse_fot(self.fot),
            "sensors": self.sensors and str(self.sensors),
            "rate_hz": self.rate,
        }
        given = {key: value for key, value in flags.items() if value is not None}
        return profile.assigned(self.assignments or ()).updated(given)


def with_source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's parameter `given` to Typer as the fields of `SourceOptions`."""

    @wraps(command)
    def gathered(**values: Any) -> None:
        given = SourceOptions(**{f.name: values.pop(f.name) for f in fields(SourceOptions)})
        command(given=given, **values)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "given"]
    shared = inspect.signature(SourceOptions).parameters.values()
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared)]
    gathered.__dict__["__signature__"] = inspect.Signature(parameters)
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered


def open_source(
    name: str | Path,
    given: SourceOptions,
    *,
    duration: float | None = None,
    seed: int | None = None,
    topics: Iterable[str] = DEFAULT_TOPICS - {"status"},
    at_minimum: bool = False,
) -> "tuple[Source, Setup]":
    """Open a recording or `sim:SCENARIO`, and resolve the settings against it.

    `duration` sets the length of a simulation; a recording is cut by the runner. With
    `at_minimum`, a simulated blower starts at the limiter's first target.
    """
    from rtresp.profile import Profile, load_profile
    from rtresp.setup import Setup

    check_duration(duration)
    asked = given.over(Profile())  # bad settings fail before a long file is read
    source: Source
    if str(name).startswith("sim:"):
        from rtresp.live import compiling
        from simulators import Simulation, load_scenario

        compiling.announce()
        pressure = asked.control.floor_at(0.0) if at_minimum else None
        scenario = load_scenario(str(name)[4:]).updated(scenario_changes(seed, duration, pressure))
        Simulation(scenario).read(1)  # its kernels, too, are ready before the stream begins
        simulation = Simulation(scenario)
        source, picked = simulation, Profile().updated(simulation.settings)
    elif str(name).startswith("serial:"):
        raise InputError("a serial port is live: read it with `rtresp run`")
    else:
        from rtresp.recordings import ReadOptions, open_recording
        from rtresp.recordings.writing import profile_beside

        options = ReadOptions(
            rate=asked.rate_hz,
            channels=parse_pairs("--channel", given.channels),
            units=parse_pairs("--unit", given.units),
            encoding=given.encoding,
            decimal=given.decimal,
        )
        recording = open_recording(Path(name), options)
        picked = load_profile(recording.profile).updated(recording.settings)
        if (beside := profile_beside(Path(name))).is_file():
            logging.getLogger("rtresp").info("using the settings in %s", beside)
            picked = load_profile(beside, picked)
        source = recording.under(given.over(picked))
    return source, Setup(given.over(picked), source.rate, source.channels, check_topics(topics))


def check_duration(duration: float | None) -> None:
    if duration is not None and not 0 < duration < float("inf"):
        raise InputError(f"--duration must be a number of seconds above 0, not {duration:g}")


def scenario_changes(
    seed: int | None, duration: float | None, pressure: float | None
) -> dict[str, float]:
    changes = {"seed": seed, "duration_s": duration, "rig.blower.pressure": pressure}
    return {key: value for key, value in changes.items() if value is not None}


def parse_policy(name: str | None) -> "type[Policy]":
    from rtresp.control import AutoPap
    from rtresp.control.loading import load_policy

    return AutoPap if name is None else load_policy(name)


def parse_fot(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    if text.strip().lower() == "none":
        return ()
    try:
        fractions = [part.partition("/") for part in text.split(",")]
        return tuple(float(top) / float(bottom if bar else 1) for top, bar, bottom in fractions)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--fot takes Hz, such as 5,20 or 25/6 or none, not {text!r}") from None


def parse_topics(text: str | None, default: frozenset[str] = DEFAULT_TOPICS) -> frozenset[str]:
    if text is None:
        return default
    return check_topics(TOPICS if text == "all" else (part.strip() for part in text.split(",")))


def parse_speed(text: str) -> float | None:
    """Times real time, or None for as fast as possible."""
    try:
        speed = 0.0 if text.lower() == "max" else float(text)
    except ValueError:
        speed = -1.0
    if not speed >= 0:
        raise InputError(f"--speed takes a number above 0, or 0 or max for unpaced, not {text!r}")
    return speed or None


def parse_pairs(option: str, pairs: Sequence[str] | None) -> Mapping[str, str]:
    """Read the values of a repeated `CHANNEL=VALUE` option."""
    parsed = {}
    for pair in pairs or ():
        channel, _, value = (part.strip() for part in pair.partition("="))
        if not channel or not value:
            raise InputError(f"{option} takes CHANNEL=VALUE, not {pair!r}")
        parsed[channel] = value
    return parsed
