"""`rtresp trial`: policies against simulated patients."""

import json
import logging
from contextlib import ExitStack, closing
from typing import Annotated

from typer import Exit, Option

from rtresp.cli import progress, signals
from rtresp.cli.output import write_lines
from rtresp.cli.trial_options import TrialOptions, with_trial_options

log = logging.getLogger("rtresp")

_POLICY = (
    "auto, flow-only, titrated, fixed:CMH2O or FILE.py:CLASS. Append ,KEY=VALUE for a setting of "
    "auto or a parameter of a class. Repeatable; by default the first two."
)
_SEARCH = "Spend N patients on breaking the first policy, which is by default auto."


@with_trial_options
def trial(
    nights: TrialOptions,
    policies: Annotated[list[str] | None, Option("--policy", metavar="NAME", help=_POLICY)] = None,
    search: Annotated[int | None, Option(metavar="N", min=1, help=_SEARCH)] = None,
    jsonl: Annotated[bool, Option("--jsonl", help="Print one JSON object a night.")] = False,
) -> None:
    """Try policies on the same simulated patients and rigs, and compare them."""
    with signals.ending_at_once(), ExitStack() as stack:
        from rtresp.trial.comparison import failures
        from rtresp.trial.night import Row
        from rtresp.trial.study import POLICIES

        study = nights.study(policies or POLICIES[: 1 if search else None], search)
        rows: list[Row] = []
        stops: list[bool] = []
        stack.enter_context(signals.stopping(lambda: stops.append(True)))
        played = study.play(nights.jobs, nights.scheduler, lambda: bool(stops))
        stack.enter_context(closing(played))
        with progress.counting(
            "Simulated hours",
            lambda: sum(row["hours"] for row in rows),
            study.total_hours,
            "{:.0f}".format,
        ):
            for row in played:
                rows.append(row)
                if jsonl:
                    write_lines([json.dumps(row, separators=(",", ":"))])

        # Still under `stopping`, so that a late Ctrl-C loses nothing.
        result = study.result(rows)
        if nights.report:
            log.info("the report is in %s", result.report(nights.report))
        if jsonl:
            for text in failures(rows):
                log.warning("%s", text)
        else:
            write_lines([str(result)])
    if len(rows) < study.nights:
        log.warning("stopped after %d of %d nights", len(rows), study.nights)
        raise Exit(signals.INTERRUPTED)
    if failures(rows):
        raise Exit(1)
