"""A trial as one page."""

from collections.abc import Sequence
from pathlib import Path

from rtresp.trial.comparison import GROUPS, LEGEND, distinct, failures, tables
from rtresp.trial.night import TRIAL_VERSION, Row
from rtresp.view.page import Layout, write_page


def write_trial_page(path: Path, nights: Sequence[Row]) -> None:
    data = {
        "nights": [night for night in nights if not night["error"]],
        "policies": distinct(nights, "policy"),
        "rigs": distinct(nights, "rig"),
        "groups": GROUPS,
        "tables": [table._asdict() for table in tables(nights)],
        "legend": LEGEND,
        "warnings": failures(nights),
    }
    write_page(path, Layout("trial", TRIAL_VERSION), data)
