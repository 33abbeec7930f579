"""`rtresp simulate`: write a simulated recording with its true events."""

import sys
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtresp.cli import options
from rtresp.errors import InputError

if TYPE_CHECKING:
    from rtresp.profile import Profile
    from simulators import Scenario, Simulation


def simulate(
    scenario: Annotated[
        str | None, Argument(metavar="SCENARIO", help="A name from --list, or a TOML file.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Ends in .edf or .csv.")
    ] = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    pressure: Annotated[float | None, Option(metavar="CMH2O", help="Fixed CPAP.")] = None,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="One setting of the scenario. Repeatable."),
    ] = None,
    force: options.Force = False,
    list_them: Annotated[bool, Option("--list", help="Name the built-in scenarios.")] = False,
    print_it: Annotated[bool, Option("--print", help="Show the scenario's TOML.")] = False,
) -> None:
    """Write a simulated recording with its true events."""
    from simulators import built_in_scenarios, load_scenario

    if list_them:
        for name in built_in_scenarios():
            first_line = _built_in(name).partition("\n")[0]
            print(f"{name:15}{first_line[1:] if first_line.startswith('#') else ''}".rstrip())
        return
    if scenario is None:
        raise InputError("give a SCENARIO; --list names them")
    options.check_duration(duration)
    changes = options.scenario_changes(seed, duration, pressure)
    if print_it:
        if output or changes or assignments or scenario not in built_in_scenarios():
            raise InputError("--print takes a name from --list, and no other option")
        sys.stdout.write(_built_in(scenario))
    elif output is None or output.suffix.lower() not in (".edf", ".csv"):
        raise InputError("give -o FILE.edf or -o FILE.csv")
    else:
        chosen = load_scenario(scenario).assigned(assignments or ()).updated(changes)
        _write(chosen, output, force)


def _built_in(name: str) -> str:
    return (files("simulators") / "scenarios" / f"{name}.toml").read_text(encoding="utf-8")


def _write(scenario: "Scenario", path: Path, force: bool) -> None:
    from rtresp.cli.output import clock
    from rtresp.profile import Profile
    from rtresp.recordings import writing
    from rtresp.recordings.edf_writer import write_edf
    from rtresp.recordings.table_writer import write_events, write_table
    from simulators import Simulation

    simulation = Simulation(scenario)
    is_edf = path.suffix.lower() == ".edf"
    events, settings = writing.events_beside(path), writing.profile_beside(path)
    profile = _needed_profile(simulation)
    paths = [path] if is_edf else [path, events]
    if profile != Profile() or settings.exists():  # an old one would be taken for this rig's
        paths.append(settings)
    with writing.new_files(paths, overwrite=force) as opened:
        if is_edf:
            write_edf(opened[path], simulation, simulation.truth, note="simulated")
        else:
            write_table(opened[path], simulation)
            write_events(opened[events], simulation.truth())
        if settings in opened:
            opened[settings].write(profile.to_toml().encode())
    length, count = clock(simulation.size / simulation.rate), len(simulation.truth())
    print(f"Wrote {', '.join(map(str, paths))}: {length} simulated, {count} true events")
    if profile != Profile():
        print(f"This rig needs the settings in {settings}; rtresp finds them beside the recording.")


def _needed_profile(simulation: "Simulation") -> "Profile":
    """The defaults, but for what the engine could not guess about the rig."""
    from rtresp.profile import Profile
    from rtresp.setup import Setup

    settings = dict(simulation.settings)
    guessed_hz = Setup(Profile(), simulation.rate, ("flow",)).carriers_hz
    if tuple(settings["oscillometry.carriers_hz"]) == guessed_hz:
        del settings["oscillometry.carriers_hz"]
    return Profile().updated(settings)
