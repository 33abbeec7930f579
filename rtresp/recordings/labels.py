"""An annotation, and what the words that scorers and machines use for events mean."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Self

from rtresp.messages import Cause, Kind

_SHORT: dict[str, tuple[Kind, Cause | None]] = {
    "a": ("apnea", None),
    "ua": ("apnea", None),
    "oa": ("apnea", "obstructive"),
    "osa": ("apnea", "obstructive"),
    "obstructive": ("apnea", "obstructive"),
    "ca": ("apnea", "central"),
    "csa": ("apnea", "central"),
    "central": ("apnea", "central"),
    "clear airway": ("apnea", "central"),
    "ma": ("apnea", "mixed"),
    "mixed": ("apnea", "mixed"),
    "h": ("hypopnea", None),
    "hyp": ("hypopnea", None),
    "oh": ("hypopnea", "obstructive"),
    "ch": ("hypopnea", "central"),
    "mh": ("hypopnea", "mixed"),
    "fl": ("flow_limitation", None),
    "ifl": ("flow_limitation", None),
    "vs": ("snore", None),
    "ll": ("leak", None),
    "pb": ("periodic_breathing", None),
    "csr": ("periodic_breathing", None),
}
_KINDS: dict[Kind, str] = {
    "hypopnea": r"hypopn(?:o?ea|o?e|ee)",
    "apnea": r"apn(?:o?ea|o?e|ee)",
    "flow_limitation": r"flow ?limit",
    "snore": r"snor(?:e|ing)",
    "leak": r"leak",
    "mouth_expiration": r"mouth ?expiration",
    "periodic_breathing": r"periodic ?breathing|cheyne",
    "mask_off": r"mask ?off",
    "signal_loss": r"signal ?loss",
}
_CAUSES: dict[Cause, str] = {
    "mixed": r"\bmix|gemischt",
    "obstructive": r"obs",
    "central": r"[cz]ent|\bcen\b|\bcnt\b|clear ?airway",
}
# "Arousal (apnea)" is an arousal, and "apnea end" is no second apnea.
_NOT_AN_EVENT = re.compile(r"arousal|desat|\b(?:no|not|non|end|ends|index)\b")


@dataclass(frozen=True, slots=True)
class Annotation:
    """An event as a scorer or a machine marked it."""

    t: float
    """Onset, in seconds from the first sample."""
    duration: float
    """Seconds; 0 where the file gives none."""
    kind: Kind | None
    """None for a label that names no event of ours, such as a sleep stage."""
    cause: Cause | None = None
    text: str = ""

    @property
    def end(self) -> float:
        return self.t + self.duration

    @classmethod
    def from_text(cls, t: float, duration: float, text: str, cause_text: str = "") -> Self:
        words = _words(text)
        kind, cause = _SHORT.get(words, (None, None))
        if kind is None and not _NOT_AN_EVENT.search(words):
            kind = next((k for k, pattern in _KINDS.items() if re.search(pattern, words)), None)
        if kind in ("apnea", "hypopnea"):
            cause = _cause(_words(cause_text)) or cause or _cause(words) or "unknown"
        return cls(t, duration, kind, cause, text)


def _cause(words: str) -> Cause | None:
    for cause, pattern in _CAUSES.items():
        if words == cause[0] or re.search(pattern, words):
            return cause
    return None


def _words(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[a-z0-9]+", "".join(letters).casefold()))
