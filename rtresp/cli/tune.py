"""`rtresp tune`: the parameters and settings of least cost."""

import json
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from rtresp.cli import progress, signals
from rtresp.cli.output import write_lines
from rtresp.cli.trial_options import TrialOptions, with_trial_options
from rtresp.errors import InputError

log = logging.getLogger("rtresp")

_POLICY = "auto, flow-only, fixed or FILE.py:CLASS. Append ,KEY=VALUE for what stays the same."
_PARAM = (
    "A policy's parameter or a dotted setting to tune. Append :log for a log scale and :int for "
    "whole numbers, or give choices as NAME=A,B,C. Repeatable."
)
_STUDY = "Keep the tries in this file, and resume from it."
_UNSEEN = "Patients of each kind for the last comparison; by default as --patients, and 6 in all."


@with_trial_options
def tune(
    policy: Annotated[str, Argument(metavar="POLICY", help=_POLICY)],
    nights: TrialOptions,
    params: Annotated[
        list[str] | None, Option("--param", metavar="NAME=LOW:HIGH", help=_PARAM)
    ] = None,
    tries: Annotated[int, Option(metavar="N", min=1, help="Sets of values to try.")] = 30,
    study: Annotated[Path | None, Option(metavar="FILE", help=_STUDY)] = None,
    unseen: Annotated[int | None, Option(metavar="N", min=1, help=_UNSEEN)] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as one object.")] = False,
) -> None:
    """Find a policy's parameters of least cost, and check them on unseen patients."""
    with signals.ending_at_once(), ExitStack() as stack:
        from rtresp.tuning.tuner import Tuner

        tuner = Tuner(policy, _ranges(params or []), nights.study(["auto"]), tries, study, unseen)
        stops: list[bool] = []
        stack.enter_context(signals.stopping(lambda: stops.append(True)))
        with progress.counting("Nights", lambda: tuner.nights_done, tuner.nights):
            found = tuner.run(nights.jobs, nights.scheduler, lambda: bool(stops))
        write_lines([json.dumps(found.to_table(), default=repr) if as_json else str(found)])

    if not found.trial:
        advice = "the same command resumes" if study else "--study FILE would let it resume"
        log.warning("stopped after %d of %d tries; %s", len(found.tries), tries, advice)
        raise Exit(signals.INTERRUPTED)
    if nights.report:
        log.info("the report is in %s", found.trial.report(nights.report))
    if found.failures():
        raise Exit(1)


def _ranges(params: list[str]) -> dict[str, str]:
    ranges: dict[str, str] = {}
    for param in params:
        name, equals, text = (part.strip() for part in param.partition("="))
        if not (name and equals):
            raise InputError(f"--param takes NAME=LOW:HIGH, not {param!r}")
        if name in ranges:
            raise InputError(f"--param names {name} twice")
        ranges[name] = text
    return ranges
