"""Tables of samples as particular programs write them.

A dialect is a function that looks at the first lines of a text, and gives their `Layout` if they
are its own. To add one, write it in a file here and list it below.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from rtresp.recordings.options import ReadOptions
from rtresp.recordings.tables.dialects import (
    biopac,
    capture,
    domino,
    labchart,
    physionet,
    r_table,
    sensirion,
)
from rtresp.recordings.tables.layout import Layout

Dialect: TypeAlias = Callable[[Sequence[str], ReadOptions], Layout | None]

DIALECTS: tuple[Dialect, ...] = (
    labchart.layout_of,
    biopac.layout_of,
    domino.layout_of,
    physionet.layout_of,
    sensirion.layout_of,
    capture.layout_of,
    r_table.layout_of,
)
