"""What the writers share: files that appear whole or not at all, and the names of side files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from rtresp.errors import InputError
from rtresp.source import CHANNELS

UNITS = CHANNELS | {"target": "cmH2O"}
LABELS = {"leak": "removed leak"}
"""Where a channel's own name would not be read back."""
CHUNK = 1 << 16


def events_beside(recording: Path) -> Path:
    """Where the events of a table of samples are kept."""
    return recording.parent / f"{recording.stem}.events.csv"


def profile_beside(recording: Path) -> Path:
    """Where the settings that a recording needs are kept."""
    return recording.parent / f"{recording.name}.profile.toml"


@contextmanager
def new_files(paths: Sequence[Path], *, overwrite: bool = False) -> Iterator[dict[Path, IO[bytes]]]:
    """Open a draft of each path. They take their names only once all are complete."""

    def check() -> None:
        for path in paths:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} exists and is not a file")
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{path} exists; give --force to overwrite it")

    check()
    drafts = {path: path.with_name(f".rtresp-{os.urandom(6).hex()}.part") for path in paths}
    with ExitStack() as stack:
        opened: dict[Path, IO[bytes]] = {}
        for path, draft in drafts.items():
            try:
                opened[path] = stack.enter_context(draft.open("xb"))
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from None
            stack.callback(draft.unlink, missing_ok=True)
        yield opened
        for file in opened.values():
            file.close()
        check()
        for path, draft in drafts.items():
            draft.replace(path)
