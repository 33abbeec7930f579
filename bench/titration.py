"""The recommended pressure beside each simulated patient's need.

The recommendation was tuned on seeds under 1,000.
"""

from itertools import cycle

from bench.baseline import HOURS, LOOK_ALIKES
from bench.study import table
from rtresp import Policy, Proposal
from rtresp.analysis.options import Options
from rtresp.control import AutoPap, Therapy
from rtresp.live import Runner
from rtresp.night import NightBuilder
from rtresp.night.builder import WITH_WAKE
from rtresp.trial.needs import need_of
from rtresp.trial.night import open_night
from rtresp.trial.patient import Patient
from simulators.rigs import RIGS

SEED = 63_000  # divisible by 3, as are the seeds of look-alikes who have no obstruction
PATIENTS = 2
STEP_S = 720
NEED_NOTHING = ("central", "shut-central", "awake", "healthy", *LOOK_ALIKES)
WITHIN_CMH2O = 1.0


class Steps(Policy):
    """A manual titration, which rises by 1 cmH2O whatever it sees."""

    topics = frozenset({"status"})

    def update(self, status):
        return Proposal(self.limits.min_cmh2o + status.t // STEP_S, "the next step")


def summary_of(patient, rig, new_policy):
    source, setup = open_night(patient, rig, Options(), WITH_WAKE)
    setup = setup.with_airway(is_steered=True)
    builder = NightBuilder(source, setup)
    with Runner(source, setup, therapy=Therapy(setup.profile.control, new_policy())) as runner:
        for messages in runner:
            builder.add(messages)
    return builder.record().summary


def error(summary, need):
    return None if summary.recommended_cmh2o is None else summary.recommended_cmh2o - need


def shown(value, form):
    return "none" if value is None else format(value, form)


def totals(nights):
    """Of pairs of a summary and a need. A night without a recommendation is a miss."""
    given = [(each, need) for each, need in nights if each.recommended_cmh2o is not None]
    near = sum(abs(error(*night)) <= WITHIN_CMH2O for night in given)
    inside = sum(s.recommended_low_cmh2o <= need <= s.recommended_high_cmh2o for s, need in given)
    return f"{near} of {len(nights)} are within 1; {inside} have the need inside their interval"


def against_the_need(short):
    rigs, patients, hours = (list(RIGS)[:1], 1, 0.6) if short else (RIGS, PATIENTS, HOURS)
    kinds, rows = cycle(NEED_NOTHING), []
    with_carrier = {AutoPap: [], Steps: []}
    for place, rig in enumerate(rigs):
        seeds = range(SEED + patients * place, SEED + patients * (place + 1))
        obstructive = [Patient("obstructive", seed, hours) for seed in seeds]
        needs = [need_of(each).cmh2o for each in obstructive]
        errors, others = [], []
        for policy, kept in with_carrier.items():
            summaries = [summary_of(each, rig, policy) for each in obstructive]
            nights = list(zip(summaries, needs, strict=True))
            kept += nights if rig != "no-carrier" else []
            errors.append(", ".join(shown(error(*night), "+z.1f") for night in nights))
            other = Patient(next(kinds), SEED + 3 * place, hours)
            cmh2o = summary_of(other, rig, policy).recommended_cmh2o
            others.append(f"`{other.kind}`: {shown(cmh2o, 'g')}")
        rows.append([f"`{rig}`", ", ".join(f"{need:g}" for need in needs), *errors, *others])
    rows.append(["All rigs with a carrier", "", *map(totals, with_carrier.values()), "", ""])
    head = (
        "Rig | True needs | Errors under `auto` | Errors after steps "
        "| Patient who needs only 4, under `auto` | Patient who needs only 4, after steps"
    )
    return table(head, rows)


STUDIES = {"titration": against_the_need}
