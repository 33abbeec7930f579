"""Writes a page that holds its own data, style and scripts, and so works offline."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from rtresp.errors import InputError
from rtresp.recordings.writing import new_files
from rtresp.view.library import asset, plotly_js, plotly_path

_MARK = b'<meta name="generator" content="rtresp '


class Layout(NamedTuple):
    """A kind of page. Its body, style and main script are `NAME.html`, `.css` and `.js` in assets.

    Its scripts find their `data`, and the helpers that all pages share, in `page.js`.
    """

    name: str
    version: int
    """Of its data."""
    scripts: tuple[str, ...] = ()
    """Assets that run before the main script."""
    holds_plotly: bool = True


def write_page(
    path: Path, layout: Layout, data: Mapping[str, Any], *, beside: Sequence[str] = ()
) -> None:
    """Text from outside travels only as JSON. `beside` names script files that pages share."""
    check_destination(path)
    stored = json.dumps({"version": layout.version, **data}, separators=(",", ":"), allow_nan=False)
    libraries = [f'<script src="{escape(name)}"></script>' for name in beside]
    if layout.holds_plotly:
        libraries.append("<script>" + plotly_js().replace("</script", "<\\/script") + "</script>")
    page = Template(asset("page.html")).substitute(
        name=layout.name,
        version=layout.version,
        script_sources="'self' file:" if beside else "",
        style="".join(map(asset, ("common.css", "page.css", f"{layout.name}.css"))),
        body=asset(f"{layout.name}.html"),
        data=stored.replace("<", "\\u003c"),
        libraries="\n".join(libraries),
        script="\n".join(map(asset, ("page.js", *layout.scripts, f"{layout.name}.js"))),
    )
    write_whole(path, page)


def write_whole(path: Path, text: str) -> None:
    """The file appears whole or not at all."""
    try:
        with new_files([path], overwrite=True) as files:
            files[path].write(text.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def check_destination(path: Path) -> None:
    """Raise InputError unless a page can be made, and kept there without loss."""
    plotly_path()
    try:
        if os.path.lexists(path) and not _is_page(path):
            raise InputError(f"{path} exists and is not a report; give --report another name")
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report takes a file whose name ends in .html, not {path}")
        path.exists()  # raises if the name is too long
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _is_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(256)
