"""Tells a pump's carriers from the other tones in the pressure: hum, harmonics and aliases."""

from collections.abc import Sequence

from rtresp.live.tones import Tone

SAME_HZ = 0.5

_MAINS_HZ = (50.0, 60.0)
_AT_REST_SHARE = 1 / 3  # of a tone's amplitude; less may be the pump's drive, heard in the wiring
_HIGHEST_HARMONIC = 15
_TONE_ERROR_HZ = 0.03
_SAWTOOTH_MARGIN = 1.25  # a sawtooth's k-th harmonic has 1/k of its fundamental's amplitude


def impostors(
    running: Sequence[Tone], at_rest: Sequence[Tone], rate: float, stated_hz: Sequence[float]
) -> dict[Tone, str]:
    """Those of the `running` tones that are no carriers, each with the reason.

    A tone at a stated frequency is doubted only if it was there at rest.
    """
    found = {}
    for tone in running:
        if any(is_near(each.hz, tone.hz) and _is_as_strong(each, tone) for each in at_rest):
            found[tone] = "is there at rest too"
        elif any(is_near(hz, tone.hz) for hz in stated_hz):
            continue
        elif any(is_near(_as_sampled(hz, rate), tone.hz) for hz in _MAINS_HZ):
            found[tone] = "may be mains hum"
        elif source := next((each for each in running if _is_harmonic(tone, each, rate)), None):
            found[tone] = f"is a harmonic of {source.hz:.1f} Hz"
    return found


def is_near(hz: float, other_hz: float) -> bool:
    return abs(hz - other_hz) <= SAME_HZ


def _is_as_strong(at_rest: Tone, running: Tone) -> bool:
    return at_rest.amplitude >= _AT_REST_SHARE * running.amplitude


def _is_harmonic(tone: Tone, source: Tone, rate: float) -> bool:
    """The usual 20 Hz is a multiple of 5 Hz too, but stronger than distortion makes it."""
    return any(
        abs(_as_sampled(k * source.hz, rate) - tone.hz) <= (k + 1) * _TONE_ERROR_HZ
        and tone.amplitude <= _SAWTOOTH_MARGIN * source.amplitude / k
        for k in range(2, _HIGHEST_HARMONIC + 1)
    )


def _as_sampled(hz: float, rate: float) -> float:
    return abs(hz - rate * round(hz / rate))
