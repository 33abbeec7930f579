"""The collapsible part of the airway: its tone, its area and what it adds to the resistance."""

import math

from rtresp.dsp.jit import inline
from simulators.body.state import AWAKE_CMH2O, Body
from simulators.night import Moment

SHUT = 5000.0  # cmH2O·s/L

# The area closes in on its widest by 1/e for each so many cmH2O above the closing pressure. With
# the usual `fade_s`, that gives Morrell's 62, 50 and 36% in the three breaths before an apnea.
_WIDENING_CMH2O = 6.3
_WIDE_OPEN = 1.0  # cmH2O·s/L; it grows as the area's inverse square
_TRACTION_CMH2O = 1.0  # a full breath pulls it open, so it is narrowest at the end of expiration
_TOUCHING_CMH2O = 0.1
_ADHESION_CMH2O = 1.5  # wet walls that touch need this much more to part
_KNEE = 6  # how sharply the flow meets its limit

_SLACK_DRIVE, _TAUT_DRIVE = 0.2, 0.7  # tone follows the drive between these
_REGAIN_S = 1.0
_SOFTEN_S = 2.0
_SAG_S, _LIFT_S = 1.5, 0.3  # time constants of the tissue


@inline
def set_tone(body: Body, now: Moment) -> None:
    """Tone fades in a lapse or with the drive. The wall softens first, and sags after it."""
    tone = min(max((body.drive - _SLACK_DRIVE) / (_TAUT_DRIVE - _SLACK_DRIVE), 0.0), 1.0)
    stiffness = tone = min(tone, 1 - now.slump)
    fade_s = body.traits.fade_s
    if now.lapse and now.lapse != body.ended_lapse:
        tone, stiffness = min(tone, 1 - now.tone_lost), 0.0
        fade_s = now.fade_s
    if body.wake > 0.5:
        tone = stiffness = 1.0
    regained = body.dt / _REGAIN_S
    body.tone += min(max(tone - body.tone, -body.dt / fade_s), regained)
    body.stiffness += min(max(stiffness - body.stiffness, -body.dt / _SOFTEN_S), regained)
    pcrit = now.pcrit - body.traits.reserve * body.tone - AWAKE_CMH2O * body.wake
    body.closing += (pcrit - body.closing) * body.dt / (_SAG_S if pcrit > body.closing else _LIFT_S)


@inline
def added_resistance(body: Body, suction: float, clear: float) -> float:
    """What a Starling resistor adds to the `clear` airway's resistance."""
    inside = body.mask - (body.traits.effort_dependence if suction > 0 else 1.0) * suction
    margin = inside - body.closing + _TRACTION_CMH2O * min(max(body.stretch, 0.0), 1.0)
    body.closed = margin < (_ADHESION_CMH2O if body.closed else _TOUCHING_CMH2O)
    if body.closed:
        body.area = 0.0
        return SHUT
    body.area = 1 - math.exp(-margin / _WIDENING_CMH2O)
    narrowed = clear + _WIDE_OPEN * (1 / body.area**2 - 1)
    most_flow = margin / body.traits.upstream
    excess = max(suction, 0.0) / narrowed / most_flow
    return min(narrowed * math.pow(1 + excess**_KNEE, 1 / _KNEE) - clear, SHUT)
