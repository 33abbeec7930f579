"""The plotting library and the files that the pages are made of. Nothing is downloaded."""

from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from rtresp.errors import InputError


def plotly_path() -> Path:
    """Where the installed plotly package keeps its bundle. The package is not imported."""
    spec = find_spec("plotly")
    if spec and spec.origin:
        bundle = Path(spec.origin).parent / "package_data" / "plotly.min.js"
        if bundle.is_file():
            return bundle
    raise InputError('plots need the `view` extra: pip install ".[view]" in the rtresp folder')


def plotly_js() -> str:
    """The source of plotly.js."""
    return plotly_path().read_text(encoding="utf-8")


def asset(name: str) -> str:
    """The text of a file in `assets`."""
    return (files("rtresp.view") / "assets" / name).read_text(encoding="utf-8")
