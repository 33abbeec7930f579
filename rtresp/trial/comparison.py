"""A trial's nights summed up by policy and rig, with paired differences."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from rtresp.trial.night import Row

GROUPS = {
    "Patients who need pressure": ("obstructive", "uars", "mixed", "isetta"),
    "Patients who need none": ("central", "healthy", "awake"),
}
"""They are kept apart, or a policy's restraint would hide its failures."""

_TREATED_AHI = 5.0
_MEANS = {
    "AHI": "ahi",
    "Detected": "detected_ahi",
    "Obstr.": "obstructive_ahi",
    "Arousals": "arousals_per_h",
    "Mean": "mean_cmh2o",
    "Travel": "travel_cmh2o_h",
}
_PAIRED = {"Obstructive AHI": "obstructive_ahi", "Arousals": "arousals_per_h", "Mean": "mean_cmh2o"}
LEGEND = (
    "Simulated patients. AHI, its obstructive part and arousals are per hour of true sleep; Worst "
    "and Under 5 are of the obstructive AHI. Mean and Highest are cmH2O, and Travel cmH2O an hour. "
    "A difference is the mean over the same patients, with its 95% interval."
)


class Table(NamedTuple):
    title: str
    head: list[str]
    rows: list[list[str]]
    """The first two cells are the rig and the policy."""


def tables(nights: Sequence[Row]) -> Iterator[Table]:
    for title, kinds in GROUPS.items():
        if not (group := [night for night in nights if night["kind"] in kinds]):
            continue
        policies, rigs = distinct(group, "policy"), distinct(group, "rig")
        cells = {(rig, policy): _of(group, rig, policy) for rig in rigs for policy in policies}
        head = ["Rig", "Policy", "Nights", *_MEANS, "Worst", "Under 5", "Limited", "Highest"]
        named = f"{title} ({', '.join(distinct(group, 'kind'))})"
        yield Table(named, head, [[*key, *_summed(cell)] for key, cell in cells.items()])
        first, *others = policies
        differences = [
            [
                rig,
                other,
                *(
                    _shown(paired(cells[rig, other], cells[rig, first], name))
                    for name in _PAIRED.values()
                ),
            ]
            for rig in rigs
            for other in others
        ]
        if differences:
            yield Table(f"The same, less {first}", ["Rig", "Policy", *_PAIRED], differences)


def paired(these: Sequence[Row], those: Sequence[Row], figure: str) -> tuple[float, float]:
    """The mean difference over the patients whom both finished, and half of its 95% interval."""
    theirs = {(night["kind"], night["seed"]): night[figure] for night in those}
    pairs = [(night[figure], theirs.get((night["kind"], night["seed"]))) for night in these]
    gaps = [ours - other for ours, other in pairs if ours is not None and other is not None]
    if len(gaps) < 2:
        return (gaps[0] if gaps else math.nan), math.nan
    return fmean(gaps), float(stdtrit(len(gaps) - 1, 0.975)) * stdev(gaps) / math.sqrt(len(gaps))


def failures(nights: Sequence[Row]) -> list[str]:
    """One sentence for each policy that has failed nights."""
    failed = [night for night in nights if night["error"]]
    firsts = {night["policy"]: night for night in reversed(failed)}
    return [
        f"{policy} failed {sum(night['policy'] == policy for night in failed)} of its nights, "
        f"which are left out. The first: {first['error']}. To see it: {first['replay']}"
        for policy, first in firsts.items()
    ]


def as_text(nights: Sequence[Row]) -> str:
    lines = []
    for title, head, rows in tables(nights):
        widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
        lines += [title, ""]
        for row in head, *rows:
            sides = zip(row, "<<" + ">" * len(row), widths, strict=False)
            lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in sides))
        lines.append("")
    return "\n".join([*lines, LEGEND, *failures(nights)])


def distinct(nights: Sequence[Row], key: str) -> list[str]:
    return list(dict.fromkeys(night[key] for night in nights))


def _of(nights: Sequence[Row], rig: str, policy: str) -> list[Row]:
    return [night for night in nights if (night["rig"], night["policy"]) == (rig, policy)]


def _summed(cell: Sequence[Row]) -> list[str]:
    def values(figure: str) -> list[float]:
        return [night[figure] for night in cell if night[figure] is not None]

    ahis = values("obstructive_ahi")
    count = str(len(cell)) if len(ahis) == len(cell) else f"{len(ahis)} of {len(cell)}"
    means = [f"{fmean(found):.1f}" if (found := values(name)) else "-" for name in _MEANS.values()]
    if not ahis:
        return [count, *means, *"----"]
    treated = fmean(ahi < _TREATED_AHI for ahi in ahis)
    limited, highest = fmean(values("limited_share")), max(values("max_cmh2o"))
    return [count, *means, f"{max(ahis):.1f}", f"{treated:.0%}", f"{limited:.0%}", f"{highest:.1f}"]


def _shown(difference: tuple[float, float]) -> str:
    mean, margin = difference
    if math.isnan(mean):
        return "-"
    return f"{mean:+z.1f}" + ("" if math.isnan(margin) else f" ± {margin:.1f}")
