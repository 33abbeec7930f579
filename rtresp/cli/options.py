"""Options that several commands share, and how they become a source with its setup."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtresp.errors import InputError
from rtresp.messages import DEFAULT_TOPICS, TOPICS, check_topics

if TYPE_CHECKING:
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
Bus = Annotated[str, _option("--bus", "ENDPOINT", "tcp:// on loopback, or ipc://PATH.")]
Speed = Annotated[str, _option("--speed", "X", "Times real time; 0 or max for unpaced.")]


def open_source(
    name: str | Path,
    *,
    profiles: Sequence[str] | None = None,
    assignments: Sequence[str] | None = None,
    fot: str | None = None,
    sensors: str | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    duration: float | None = None,
    seed: int | None = None,
    topics: Iterable[str] = DEFAULT_TOPICS - {"status"},
) -> "tuple[Source, Setup]":
    """Open a recording or `sim:SCENARIO`, and resolve the settings against it.

    Later beats earlier: what the input picks, each `--profile`, each `--set`, the other flags.
    `duration` sets the length of a simulation; a recording is cut by the runner.
    """
    from rtresp.profile import Profile, load_profile
    from rtresp.setup import Setup

    flags = {"oscillometry.carriers_hz": parse_fot(fot), "sensors": sensors, "rate_hz": rate}
    flags = {key: value for key, value in flags.items() if value is not None}
    if sensors is not None:
        flags["sensors"] = str(sensors)
    if duration is not None and not 0 < duration < float("inf"):
        raise InputError(f"--duration must be a number of seconds above 0, not {duration:g}")

    def chosen_over(profile: "Profile") -> "Profile":
        for each in profiles or ():
            profile = load_profile(each, profile)
        return profile.assigned(assignments or ()).updated(flags)

    asked = chosen_over(Profile())  # bad settings fail before a long file is read
    source: Source
    if str(name).startswith("sim:"):
        from simulators import open_simulation

        simulation = open_simulation(str(name)[4:], seed=seed, duration_s=duration)
        source, picked = simulation, Profile().updated(simulation.settings)
    elif str(name).startswith("serial:"):
        raise InputError("this version of rtresp cannot read a serial port")
    else:
        from rtresp.recordings import ReadOptions, open_recording

        options = ReadOptions(
            rate=asked.rate_hz,
            channels=parse_pairs("--channel", channels),
            units=parse_pairs("--unit", units),
            encoding=encoding,
            decimal=decimal,
        )
        recording = open_recording(Path(name), options)
        source, picked = recording, load_profile(recording.profile).updated(recording.settings)
    return source, Setup(chosen_over(picked), source.rate, source.channels, check_topics(topics))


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
