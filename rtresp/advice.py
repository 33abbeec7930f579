"""The sentences that tell a user what was left untreated, and its likely reason."""

ADVICE = {
    "obstruction_at_maximum": "Obstruction went on at the highest pressure that is allowed",
    "narrow_inspiration": "Inspiration stayed narrowed, by the pharynx or by a collapsing nostril",
    "narrow_expiration": "The impedance was raised in expiration alone, which pressure does not "
    "mend. The likely reason is the glottis, the palate or breathing out by mouth",
    "expiratory_flow_limitation": "The reactance fell in each expiration, which is not treated. "
    "The likely reason is flow limitation in the lungs, as in COPD",
    "blocked_nose": "The impedance was raised in both phases of the breath, which pressure does "
    "not mend. The likely reason is a blocked nose, or a change of mask or tubing",
}
"""What each name in `Status.advice` means."""


def advice_caveat(name: str, seconds: float) -> str:
    return f"{ADVICE[name]} ({max(seconds / 60, 1):.0f} min)."
