"""R's `write.table`, whose rows begin with a name for which the header has no cell.

"time" "flow"
"1" 0 0.012
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables import text
from rtresp.recordings.tables.layout import Layout, named_layout

_ROWS_TRIED = 50


def layout_of(lines: Sequence[str], options: ReadOptions) -> Layout | None:
    if not (layout := named_layout(lines, options)):
        return None
    tried = [line for line in lines[layout.first_row :][:_ROWS_TRIED] if line.strip()]
    rows = [text.split(line, layout.separator) for line in tried]
    if len(rows) < 3 or any(len(row) != len(layout.labels) + 1 for row in rows):
        return None
    if not any(row[-1] for row in rows):  # each line merely ends with a separator
        return None
    # Without quotes, only counting tells a name from a column that has lost its heading.
    names = [row[0] for row in rows]
    counts = all(map(str.isdecimal, names)) and all(
        int(b) - int(a) == 1 for a, b in pairwise(names)
    )
    is_quoted = all(line.startswith('"') and not line.endswith('"') for line in tried)
    if not (is_quoted or (counts and names[0] == "1")):
        return None
    return replace(layout, labels=["", *layout.labels], units=["", *layout.units])
