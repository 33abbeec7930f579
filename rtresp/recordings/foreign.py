"""Formats that are not read, but are known well enough to say what to do about them."""

import re

from rtresp.errors import InputError
from rtresp.recordings.files import Input

_EXPORT = "which is not read; export it as EDF or text"
_KNOWN = (
    # Its header is that of EDF with version 1, but its signals have 8 or 16 bits.
    (
        (".wmedf",),
        rb"1 {7}[^\n]{160}(\d\d\.\d\d\.\d\d){2}",
        "a Löwenstein Prisma file, which is not read",
    ),
    ((".acq",), None, f"a Biopac AcqKnowledge file, {_EXPORT}"),
    ((".adicht",), None, f"a LabChart file, {_EXPORT}"),
    ((), rb"MATLAB \d\.\d MAT-file", "a MATLAB file, which is not read; save the table as CSV"),
    ((), rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[ \0]", "an archive but no zip; unpack it"),
    ((), rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a workbook or an archive; save the table as CSV"),
)
"""The endings of its name, how its content begins, and what it is."""


def refuse(origin: Input) -> None:
    is_binary = b"\0" in origin.head or b"\n" not in origin.head[:256]
    for endings, beginning, what in _KNOWN:
        is_named = is_binary and origin.path.suffix.lower() in endings
        if is_named or (beginning and re.match(beginning, origin.head)):
            raise InputError(f"this is {what}")
