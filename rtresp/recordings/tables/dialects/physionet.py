"""PhysioNet's `rdsamp` where it numbers the samples, and gives their interval as the unit.

    'sample interval','Flow'
    '0.008 sec','l/s'

With any other kind of time, it writes an ordinary table.
"""

from collections.abc import Sequence

from rtresp.recordings.channels import plain
from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout, rate_of
from rtresp.recordings.tables.stamps import duration_s


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    if len(lines) < 3 or not plain(lines[0][:40]).startswith("sampleinterval"):
        return None
    separator = next((mark for mark in "\t;" if mark in lines[0]), ",")
    labels = text.split(lines[0], separator)
    units = [cell.strip("() ") for cell in text.split(lines[1], separator)]
    if len(units) != len(labels) or not (interval_s := duration_s(units[0])):
        return None
    return Layout(separator, ["", *labels[1:]], units, 2, rate_of(interval_s))
