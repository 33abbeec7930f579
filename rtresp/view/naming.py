"""What the pages call a night, and which date and card it belongs to."""

import os
import re
from datetime import date, datetime
from pathlib import Path

from rtresp.recordings import Recording
from rtresp.recordings.resmed import cards

_ANONYMISED = date(1985, 1, 1)  # what EDF has in place of a date that is withheld
_DAYTIME_HOURS = range(6, 18)
_NIGHTS_FOLDER = re.compile(r"\bDATALOG\b", re.IGNORECASE)  # a copy may have more in its name


def day_of(start: datetime | None) -> date | None:
    """The date of the night's evening, if `start` has a real date."""
    return cards.day_of(start) if start and start.date() != _ANONYMISED else None


def dated_title(start: datetime | None, *, is_from_a_card: bool) -> str | None:
    """A night goes by the date of its evening, and a recording made by day by its own time."""
    if not (start and (day := day_of(start))):
        return None
    if start.hour in _DAYTIME_HOURS and not is_from_a_card:
        return f"{_in_words(start)}, {start:%H:%M}"
    return f"Night of {_in_words(day)}"


def short_name(recording: Recording) -> str:
    """Without the folders above it, which a page that is sent on should not give away."""
    if recording.origin.is_pipe:
        return recording.origin.name
    path = Path(os.path.normpath(recording.origin.path.absolute()))
    card = card_of(path)
    return f"{card.name}, {path.name}" if card else path.name


def without_path(warning: str, recording: Recording) -> str:
    """On the recording's own page, its path need not be said; nor the folder of its files."""
    name = recording.origin.name
    return warning.replace(f"{name}: ", "").removeprefix(name + os.sep)


def card_of(night: Path) -> Path | None:
    """The folder or zip file of the ResMed card that holds `night`, if one does."""
    return next((each.parent for each in night.parents if _NIGHTS_FOLDER.search(each.name)), None)


def _in_words(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"
