"""`rtresp control`: the pressure controller as a process of its own."""

from typer import Exit

from rtresp.bus import DEFAULT_ENDPOINT
from rtresp.cli import options, signals
from rtresp.cli.output import write_lines
from rtresp.cli.spool import spooled
from rtresp.errors import InputError
from rtresp.support.durations import clock


def control(
    bus: options.Bus = DEFAULT_ENDPOINT,
    keys: options.Keys = None,
    policy: options.PolicyName = None,
    profiles: options.Profiles = None,
    assignments: options.Assignments = None,
    follow: options.Follow = False,
    stages: options.Stages = None,
) -> None:
    """Steer an engine that was started with `run --accept-commands`."""
    from rtresp.control.remote import RemoteController
    from rtresp.profile import Control, Profile

    for each in assignments or ():
        if not each.strip().startswith("control."):
            raise InputError(f"a controller takes only control.KEY settings, not {each!r}")

    given = options.gathered_options(profiles, assignments, stages=stages)

    def adjust(limits: Control) -> Control:
        return given.over(Profile(control=limits)).control

    adjust(Control())  # bad settings fail before there is an engine
    controller = RemoteController(
        bus, options.parse_policy(policy), adjust=adjust, keys=keys, follow=follow
    )
    with spooled(lambda: True) as out, controller, signals.stopping(controller.stop):
        last = ""
        for command in controller:
            if (line := f"asks for {command.target:.2f} cmH2O: {command.reason}") != last:
                write_lines([f"{clock(command.t)}  {line}"])
            last = line
    if out.has_lost_output:
        raise Exit(1)
