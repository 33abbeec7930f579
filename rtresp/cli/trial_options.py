"""The flags that `trial` and `tune` share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtresp.cli import options
from rtresp.cli.report_options import ReportPath

if TYPE_CHECKING:
    from rtresp.trial.study import Study

_WEIGHT = "A weight of the cost: events, limited, pressure, travel or arousals. Repeatable."
WeightAssignments = Annotated[
    list[str] | None, Option("--weight", metavar="NAME=VALUE", help=_WEIGHT)
]
_KINDS = (
    "Of obstructive, uars, mixed, central, healthy, awake, isetta, expiratory, copd, nose, "
    "shut-central, steady and shunted; by default all."
)
_RIGS = (
    "Of mask, device, 5hz, 20hz, pressure-only, no-carrier, leak, leak-steps, noisy, wet and loud; "
    "by default all."
)
Kinds = Annotated[list[str] | None, Option(metavar="A,B", help=_KINDS)]
Rigs = Annotated[list[str] | None, Option(metavar="A,B", help=_RIGS)]
Patients = Annotated[int, Option(metavar="N", min=1, help="Of each kind.")]
Hours = Annotated[float, Option(metavar="H", help="Of each night but isetta's.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="Of the first patient.")]


@dataclass(frozen=True)
class TrialOptions:
    """Which nights are played, where, and how they are judged. Each field is a flag."""

    kinds: Kinds = None
    rigs: Rigs = None
    patients: Patients = 3
    hours: Hours = 1.0
    seed: Seed = 0
    weights: WeightAssignments = None
    breathing: options.Breathing = None
    report: ReportPath = None
    jobs: options.Jobs = None
    scheduler: options.Scheduler = None
    profiles: options.Profiles = None
    assignments: options.Assignments = None
    stages: options.Stages = None

    def study(self, policies: Sequence[str], search: int | None = None) -> "Study":
        from rtresp.trial.cost import Weights
        from rtresp.trial.study import Study

        return Study(
            policies,
            self.kinds or "all",
            self.rigs or "all",
            self.patients,
            self.hours,
            self.seed,
            options.gathered_options(self.profiles, self.assignments, stages=self.stages),
            self.breathing,
            search,
            Weights().assigned(self.weights or ()),
        )


def with_trial_options(command: Callable[..., None]) -> Callable[..., None]:
    """Fill a command's parameter `nights` from the flags of `TrialOptions`."""
    return options.with_flags(command, "nights", TrialOptions)
