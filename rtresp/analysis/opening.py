"""Opens a recording or a simulation, and resolves the settings against it."""

import logging
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from rtresp.analysis.options import Options
from rtresp.errors import InputError
from rtresp.messages import EVERY_STAGE, REPLAY_TOPICS, TOPICS, check_topics
from rtresp.plugins import load_stages, profile_for
from rtresp.recordings import Recording, open_recording
from rtresp.recordings.resmed import cards
from rtresp.recordings.tables.frame import Frame, open_frame
from rtresp.setup import Setup
from rtresp.source import Source
from rtresp.source.abilities import abilities_of

if TYPE_CHECKING:
    from simulators import Scenario, Simulation

SIMULATION, SERIAL = "sim:", "serial:"
EVERY_TOPIC = frozenset({*TOPICS, EVERY_STAGE})

_PORT = re.compile(r"/dev/(tty\w|tty\.|pts/|cu\.|rfcomm|serial/).*|COM\d+", re.IGNORECASE)

log = logging.getLogger("rtresp")


class Opened(NamedTuple):
    source: Source
    setup: Setup


def open_source(
    name: str | Path | Source | Frame | Mapping[str, Any],
    given: Options | None = None,
    *,
    duration: float | None = None,
    seed: int | None = None,
    topics: Iterable[str] = REPLAY_TOPICS | {EVERY_STAGE},
    at_minimum: bool = False,
) -> Opened:
    """Open a path or `sim:SCENARIO`, or take a source as it is. Its own settings come first.

    `duration` sets the length of a simulation, in seconds; a recording is cut by the runner. With
    `at_minimum`, a simulated blower starts at the limiter's first target.
    """
    given = given or Options()
    source: Source
    is_path = isinstance(name, str | os.PathLike) and not str(name).startswith((SIMULATION, SERIAL))
    if given.breathing and not (isinstance(name, str) and name.startswith(SIMULATION)):
        raise InputError(f"--breathing is for a simulation, such as {SIMULATION}severe")
    if given.night and not (is_path or given.breathing):
        raise InputError("--night picks a night of a ResMed card, and this source is none")
    file_rate, as_given = given.rate, given
    if given.breathing:  # the rate is that of its recording
        given = replace(given, rate=None)
    is_frame = isinstance(name, Frame | Mapping) and not isinstance(name, Source)
    if is_path or is_frame:
        given = given.for_files()
    asked = given.over()  # bad settings fail before a long file is read
    reading = replace(given.reading(), rate=file_rate or asked.rate_hz)
    if is_frame:
        source = open_frame(cast(Frame, name), reading)
    elif not isinstance(name, str | os.PathLike):
        source = _checked(name, given, seed)
    elif str(name).startswith(SIMULATION):
        pressure = asked.control.floor_at(0.0) if at_minimum else None
        changes: dict[str, Any] = scenario_changes(seed, duration, pressure)
        if asked.oscillometry.carriers_hz is not None:  # as a board's pump is retuned
            changes["rig.oscillation.carriers_hz"] = asked.oscillometry.carriers_hz
        source = _simulation(open_scenario(str(name), changes, as_given))
    elif str(name).startswith(SERIAL):
        raise InputError("a serial port is live: read it with `rtresp run`")
    else:
        _check_is_recording(Path(name))
        source = open_recording(Path(name), reading)
    stages = load_stages(given.stages)
    profile = given.over(abilities_of(source).own_profile(profile_for(stages)))
    if isinstance(source, Recording):
        source = source.under(profile)
        for missing in sorted(set(source.stages) - {stage.name for stage in stages}):
            log.warning("the log was recorded with the stage %s; --stage runs it again", missing)
    setup = Setup(profile, source.rate, tuple(source.channels), check_topics(topics), stages)
    return Opened(source, replace(setup, machine_off=abilities_of(source).machine_off))


def scenario_changes(
    seed: int | None, duration: float | None, pressure: float | None
) -> dict[str, float]:
    changes = {"seed": seed, "duration_s": duration, "rig.blower.pressure": pressure}
    return {key: value for key, value in changes.items() if value is not None}


def open_scenario(
    name: str, changes: Mapping[str, Any], given: Options, assignments: Iterable[str] = ()
) -> "Scenario":
    """With the breathing that `given` lends. Unless its length is set, it ends when that does."""
    from simulators import load_scenario

    stated = load_scenario(name.removeprefix(SIMULATION))
    scenario = stated.assigned(assignments).updated(changes)
    if not given.breathing:
        return scenario
    from simulators.lent import longest_s

    path = (
        cards.one_night(Path(given.breathing), given.night).path if given.night else given.breathing
    )
    reading = {
        "rate": given.rate,
        "channel": list(map("=".join, given.channels.items())),
        "unit": list(map("=".join, given.units.items())),
        "encoding": given.encoding,
        "decimal": given.decimal,
    }
    said = {key: value for key, value in reading.items() if value not in (None, [])}
    scenario = scenario.updated({"breathing": str(path), "reading": said})
    if "duration_s" in changes or scenario.duration_s != stated.duration_s:
        return scenario
    held_s = longest_s(str(path), scenario.reading)
    return scenario.updated({"duration_s": min(scenario.duration_s, held_s)})


def _simulation(scenario: "Scenario") -> "Simulation":
    from rtresp.support import compiling
    from simulators import Simulation

    compiling.announce()
    Simulation(scenario).read(1)  # its kernels, too, are ready before the stream begins
    return Simulation(scenario)


def _checked(source: object, given: Options, seed: int | None) -> Source:
    if not isinstance(source, Source):
        raise InputError(
            f"give a path, a DataFrame, or a source with rate, channels and chunks(size), "
            f"not {source!r:.60}; arrays go by name, as in {{'flow': array}}, or to Engine.push"
        )
    if given.channels or given.units or given.encoding or given.decimal or seed is not None:
        raise InputError("channels, units, encoding, decimal and seed need a source's name")
    if given.rate not in (None, source.rate):
        raise InputError(f"the source has its own rate of {source.rate:g} Hz, not {given.rate:g}")
    return source


def _check_is_recording(path: Path) -> None:
    """A port or a scenario that lacks its prefix gets told so, where reading would puzzle."""
    is_input = str(path) in ("-", "/dev/stdin")
    if not is_input and any(_PORT.fullmatch(str(each)) for each in (path, os.path.realpath(path))):
        raise InputError(f"{path} is a serial port; give it as {SERIAL}{path} to `rtresp run`")
    is_absent = not (is_input or os.path.lexists(path))
    if path.suffix == ".toml" or (is_absent and _is_scenario(str(path))):
        raise InputError(f"{path} is no recording; give a scenario as {SIMULATION}{path}")
    if cards.is_absent_night(path):
        raise InputError(f"{path}: there is no such night; a night has the date of its evening")
    if is_absent and not path.suffix and not cards.is_card(path):
        raise InputError(f"{path}: No such file or directory; a port is given as {SERIAL}{path}")


def _is_scenario(name: str) -> bool:
    from simulators import built_in_scenarios

    return name in built_in_scenarios()
