"""The "experiment data format" of Sensirion's viewers: a text table, although it is named .edf.

# EdfVersion=4.0
# Type=float64,Unit=s   Type=string       Type=float,Signal=Flow,Unit=slm
Epoch_UTC               Local_Date_Time   F_SFM3300_1
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from rtresp.recordings.channels import unit_factor
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables.headings import cells_in, with_title
from rtresp.recordings.tables.layout import Layout, named_layout


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    if not any("EdfVersion=" in line for line in lines[:1]):
        return None
    if not (layout := named_layout(lines, options)):
        return None
    layout = with_title(layout, lines, options)
    labels, guess = list(layout.labels), ""
    flows = [place for place, unit in enumerate(layout.units) if unit_factor("flow", unit)]
    if flows and "flow" not in options.channels:
        if len(flows) > 1:
            guess = f"the first of {len(flows)} flows is read; --channel flow=NAME picks one"
        labels[flows[0]] = "flow"
    with suppress(ValueError):
        local = next(cells_in(lines, layout, [labels.index("Local_Date_Time")]), "")
        layout = replace(layout, start=datetime.fromisoformat(local).replace(tzinfo=None))
    return replace(layout, labels=labels, guess=guess)
