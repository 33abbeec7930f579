"""What the studies share. A study takes `short`, and returns a table of docs/evidence.md."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path

Study = Callable[[bool], str]

IMAGES = Path(__file__).parents[1] / "docs" / "images"


class UnavailableError(Exception):
    """This machine lacks the recordings or the browser that a study needs."""


class MissedError(Exception):
    """The product has broken a promise that a study checks."""


def table(header, rows):
    """Markdown. `header` holds the headings, with " | " between them."""
    lines = [f"| {header} |", "|---" * (header.count("|") + 1) + "|"]
    lines += ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    if len({line.count("|") for line in lines}) > 1 or len(lines) < 3:
        raise ValueError("\n".join(["the rows do not fit the header:", *lines]))
    return "\n".join(lines)


def save(figure, path, short, dpi=80):
    """A short run draws the figure too, but does not keep it."""
    figure.savefig(BytesIO() if short else path, dpi=dpi)
