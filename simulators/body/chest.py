"""Muscles, lungs and nose: from the plan of a breath to flow, and to the oscillation's load."""

import math

from rtresp.dsp.jit import inline
from simulators.body.pharynx import SHUT, added_resistance
from simulators.body.state import Body, Breath
from simulators.circuit import Circuit, Sample, step
from simulators.load import SLACK, TAUT
from simulators.night import RIPPLE_HZ, Moment

LOWER_AIRWAY = 2.0  # cmH2O·s/L
CHEST_SHARE = 0.4  # of the recoil of lungs and chest
_TURBULENCE = 3.0  # rise of resistance for each L/s
_INERTANCE = 0.015  # cmH2O·s²/L
_RIGID = 1e9  # the lungs are kept here and not in the circuit, as air also passes the mask

_ONSET, _RELEASE = 1.35, 1.2  # exponents that round the start and the end of the pull
_RIPPLE_CMH2O = 0.08  # unsteadiness of the muscles, set by eye beside the real cards
_RIPPLE_MOVING = 12.0  # times that
_SECOND_SOUND = 0.4  # of the heartbeat, at twice its rate
_WAVER = 0.04  # no rhythm of the body is steadier than this share of its frequency
_HEART_WAVER_HZ, _SNORE_WAVER_HZ = 0.09, 1.3

_PULLING_CMH2O = 1.0  # less suction says nothing about limitation
_PUSHING_CMH2O = 0.3  # opens the lips, in expiration by mouth
_SNORE_FROM, _SNORE_FULL = 0.45, 0.65  # limitation
_SNORE_FLOW = 0.2  # L/s, for full flutter
_SAMPLES_A_CYCLE = 2.2  # a snore with fewer would alias, so it is left out

# Time constants.
_MUSCLE_S, _MASK_S, _INFLATION_S, _WALL_S = 0.04, 0.05, 0.1, 0.08
_RESTING_INFLATION, _INFLATION_A_BREATH = 0.25, 0.5  # on the airway model's scale


@inline
def move_air(body: Body, now: Moment, breath: Breath, circuit: Circuit, sample: Sample) -> None:
    traits, t, dt = body.traits, sample.t, body.dt
    body.muscles += (_pull(body, now, breath, t) - body.muscles) * dt / (dt + _MUSCLE_S)
    beat = _wavering(t, traits.heart_rate / 60, _HEART_WAVER_HZ)
    sample.heart = math.sin(beat) + _SECOND_SOUND * math.sin(2 * beat + 1)
    alveolar = body.recoil - body.muscles + traits.heartbeat * sample.heart
    suction = body.mask - alveolar

    turbulence = _TURBULENCE * abs(body.flow)
    clear = traits.nose + LOWER_AIRWAY + turbulence
    pharynx = added_resistance(body, suction, clear)
    by_mouth = breath.by_mouth and t > breath.start + breath.ti and suction < -_PUSHING_CMH2O
    added = SHUT if by_mouth or breath.glottis_shut else pharynx  # the palate shuts the nose off
    limitation = pharynx / (pharynx + clear) if suction > _PULLING_CMH2O else 0.0
    breath.limitation = max(breath.limitation, limitation)

    sample.resistance, sample.inertance, sample.compliance = clear + added, _INERTANCE, _RIGID
    sample.effort = circuit.recoil.now - alveolar
    _snore(body, breath, limitation, sample)
    step(circuit, sample)
    body.flow = circuit.airway_flow.now + (1.0 if by_mouth else 1 - sample.worn) * suction / clear
    body.recoil += body.flow * dt / traits.compliance
    body.mask += (sample.mask_pressure - body.mask) * dt / (dt + _MASK_S)
    body.stretch = (body.recoil - body.mask) * traits.compliance / traits.tidal_volume
    sample.pes = CHEST_SHARE * (body.recoil - body.mask) - body.muscles
    _set_load(body, added, turbulence, sample)


@inline
def _pull(body: Body, now: Moment, breath: Breath, t: float) -> float:
    since = t - breath.start
    if since < breath.ti:
        pull = body.pull * (1 - (1 - (since / breath.ti) ** _ONSET) ** body.curve)
    else:
        pull = body.pull * math.exp(-(((since - breath.ti) / body.traits.release_s) ** _RELEASE))
    place = t % 1 * RIPPLE_HZ
    before, after = now.ripple[int(place)], now.ripple[int(place) + 1]
    size = _RIPPLE_MOVING if now.moving else now.restless * min(breath.drive, 1.0)
    return float(pull + _RIPPLE_CMH2O * size * (before + place % 1 * (after - before)))


@inline
def _snore(body: Body, breath: Breath, limitation: float, sample: Sample) -> None:
    traits = body.traits
    flutter = _share(limitation - _SNORE_FROM, _SNORE_FULL - _SNORE_FROM)
    flutter *= _share(body.flow, _SNORE_FLOW)
    breath.snore_s += body.dt * (flutter > 0.5 and traits.snore_flow > 0)
    if flutter > 0 and _SAMPLES_A_CYCLE * traits.snore_hz * body.dt < 1:
        wave = math.sin(_wavering(sample.t, traits.snore_hz, _SNORE_WAVER_HZ))
        sample.forced_flow = traits.snore_flow * flutter * wave


@inline
def _set_load(body: Body, added: float, turbulence: float, sample: Sample) -> None:
    dt, inflation = body.dt, _share(_RESTING_INFLATION + _INFLATION_A_BREATH * body.stretch, 1.0)
    body.inflation += (inflation - body.inflation) * dt / (dt + _INFLATION_S)
    narrowing = added / (added + body.traits.shut_impedance)
    body.narrowing += (narrowing - body.narrowing) * dt / (dt + _WALL_S)
    sample.narrowing, sample.inflation = body.narrowing, body.inflation
    sample.stiffness = SLACK + (TAUT - SLACK) * body.stiffness
    sample.cheeks = body.traits.cheeks_ml / 1000 * SLACK / sample.stiffness
    sample.turbulence = 2 * turbulence  # small swings meet the slope of the pressure-flow curve


@inline
def _share(value: float, of: float) -> float:
    return min(max(value / of, 0.0), 1.0)


@inline
def _wavering(t: float, hz: float, waver_hz: float) -> float:
    """The phase of a rhythm whose frequency wanders."""
    return 2 * math.pi * hz * t + _WAVER * hz / waver_hz * math.sin(2 * math.pi * waver_hz * t)
