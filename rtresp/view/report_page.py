"""The report as a file: one page that holds its data, its scripts and the plotting library."""

import base64
import json
import os
import tempfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from rtresp.errors import InputError
from rtresp.recordings.writing import new_files
from rtresp.view.library import asset, plotly_js, plotly_path

VERSION = 1
_MARK = b'<meta name="generator" content="rtresp report '
_DROPPED_BITS = 12  # of a float32's 23, which leaves an error of at most 1 in 4,096
_SCRIPTS = ("report-data.js", "report-plot.js", "report.js")


def check_destination(path: Path) -> None:
    """Raise InputError unless a report can be made, and kept there without loss."""
    plotly_path()
    try:
        if os.path.lexists(path) and not _is_report(path):
            raise InputError(f"{path} exists and is not a report; give --report another name")
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report takes a file whose name ends in .html, not {path}")
        path.exists()  # raises if the name is too long
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_page(path: Path, night: Mapping[str, Any]) -> None:
    """The file appears whole or not at all. Text from outside travels only as JSON."""
    check_destination(path)
    data = json.dumps({"version": VERSION, **night}, separators=(",", ":"), allow_nan=False)
    page = Template(asset("report.html")).substitute(
        version=VERSION,
        style=asset("common.css") + asset("report.css"),
        night=data.replace("<", "\\u003c"),
        plotly=plotly_js().replace("</script", "<\\/script"),
        script="\n".join(map(asset, _SCRIPTS)),
    )
    try:
        with new_files([path], overwrite=True) as files:
            files[path].write(page.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def packed(values: np.ndarray[Any, np.dtype[np.float32]]) -> str:
    """The three high bytes of each rounded float32, plane by plane, deflated, in base64."""
    bits = (values.view(np.uint32) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS
    planes = bits.astype("<u4").view(np.uint8).reshape(-1, 4).T[1:]
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(256)
