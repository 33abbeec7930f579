"""A sleeper's control of breathing, muscles and pharynx, one sample at a time.

    ventilation ─ CO2 ─ delay ─ drive ─ muscles ─ lungs ─ pharynx ─ nose ─ mask
                                           └─ arousal ─ tone ─┘

Drive and ventilation are 1 in quiet sleep. Pressures are in cmH2O and flows in L/s.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtresp.arrays import Complexes, Floats
from rtresp.dsp.jit import Record, inline, kernel
from simulators.circuit import Circuit, Sample, Samples, step, superpose
from simulators.load import SLACK, TAUT, look_up
from simulators.night import DEEP, REM, WAKE, Moment, Night
from simulators.physiology import Physiology

SHORTEST_BREATH_S = 1.2
_CO2_S, _OXYGEN_S = 40.0, 30.0  # time constants of the body's stores
_DEAD_SPACE = 0.25  # of a usual breath
_DESATURATION = 14.0  # % of saturation that an endless apnea would cost, were the fall linear
_APNEIC_DRIVE = 0.2  # below this the muscles rest
_HISTORY_S = 64
_MEMORY = 0.6  # correlation of one breath with the next
_LOWER_AIRWAY = 2.0  # cmH2O·s/L
_TURBULENCE = 3.0  # rise of resistance for each L/s
_CHEST_SHARE = 0.4  # of the recoil of lungs and chest
_AWAKE_CMH2O = 12.0  # fall of the closing pressure on waking
_ADHESION_CMH2O = 1.5  # wet walls that touch need this much more to part
_STILL = 0.04  # L/s, a tenth of a usual peak
_SHUT = 5000.0  # cmH2O·s/L


class Breath(Record):
    """One cycle of the respiratory rhythm, even if no air moved or no effort was made."""

    start: float
    ti: float
    """Seconds for which the muscles pull."""
    period: float
    moved_from: float
    moved_until: float
    """When air first went in and last went either way; both are `start` if none did."""
    peak_flow: float
    volume: float
    drive: float
    """Effort over that of quiet sleep; 0 in a central apnea."""
    pes_swing: float
    limitation: float
    """The largest share of the pressure across the airway that the collapsing pharynx took."""
    flow_limited: bool
    closed_s: float
    snore_s: float
    by_mouth: bool
    aroused: bool
    desaturation: float
    """Percentage points below quiet sleep, as the breath ends."""
    stage: int
    supine: bool
    leaked: float
    """Litres lost from the mask."""
    mask_off: bool


Breaths: TypeAlias = NDArray[np.void]
"""An array of `Breath`."""


class Body(Record):
    # Traits, as in `Physiology`.
    reserve: float
    upstream: float
    effort_dependence: float
    fade_s: float
    nose: float
    shut_impedance: float
    snore_flow: float
    snore_hz: float
    breath_rate: float
    tidal_volume: float
    compliance: float
    rise: float
    release_s: float
    variability: float
    sighs_per_h: float
    loop_gain: float
    delay_s: float
    heart_rate: float
    heartbeat: float
    arousal_threshold: float
    arousal_drive: float

    dt: float
    breaths: int
    scatter: Annotated[Floats, 4]
    pull: float
    """The muscles' peak in this breath."""
    curve: float
    muscles: float
    resting_pes: float
    recoil: float
    flow: float
    mask: float
    """Mask pressure without its ripples."""
    co2: float
    co2_history: Annotated[Floats, _HISTORY_S]
    drive: float
    hypoxia: float
    wake: float
    aroused_until: float
    ended_lapse: int
    tone: float
    closing: float
    """The closing pressure of the moment."""
    closed: bool
    narrowing: float
    inflation: float


def new_body(patient: Physiology, rate: float, mask_pressure: float) -> Body:
    """Awake and at rest at the end of an expiration."""
    traits = {key: value for key, value, _ in patient.walk() if key in Body.__annotations__}
    at_rest = {"recoil": mask_pressure, "mask": mask_pressure, "closing": -_AWAKE_CMH2O}
    return Body.new(**traits, **at_rest, dt=1 / rate, wake=1, tone=1, inflation=0.5)


@kernel
def live(
    body: Body, night: Night, loads: Complexes, breaths: Breaths, circuit: Circuit, samples: Samples
) -> None:
    """Breathe through `samples`, adding to `breaths`. `loads` holds a table for each carrier."""
    for i in range(len(samples)):
        sample = samples[i]
        now = night[int(sample.t)]
        _sense(body, now, sample)
        breath = breaths[max(body.breaths - 1, 0)]
        if sample.t >= breath.start + breath.period:
            breath = breaths[body.breaths]
            _begin_breath(body, now, breath, sample.t)
        _set_tone(body, now)
        _move_air(body, breath, circuit, sample)
        _note(body, now, breath, sample)
        for k in range(circuit.carriers):
            load = look_up(loads[k], sample.narrowing, sample.stiffness, sample.inflation)
            superpose(circuit, sample, k, load + sample.turbulence)


@inline
def _sense(body: Body, now: Moment, sample: Sample) -> None:
    """Wakefulness, and the drive that follows from the CO2 of `delay_s` ago."""
    t = sample.t
    if now.stirring:
        _arouse(body, now, t)
    awake = now.stage == WAKE or t < body.aroused_until or sample.worn < 1
    body.wake += (awake - body.wake) * body.dt / (0.4 if awake else 2.0)

    body.co2_history[int(t) % _HISTORY_S] = body.co2
    sensed = body.co2_history[int(max(t - body.delay_s, 0)) % _HISTORY_S]
    gain = body.loop_gain * math.sqrt(1 + (2 * math.pi * _CO2_S / 60) ** 2) * (1 - _DEAD_SPACE)
    if now.stage == WAKE:
        body.drive = max(1.1 + min(gain, 1.5) * sensed, 0.6)
    else:
        chemical = (1 + gain * sensed) * (1 - now.drive_lost * (1 - body.wake))
        body.drive = min(max(chemical + body.arousal_drive * body.wake, 0.0), 4.0)


@inline
def _arouse(body: Body, now: Moment, t: float) -> None:
    if t > body.aroused_until + 10:  # it takes some sleep to be aroused from
        body.aroused_until = t + 3 + 5 * math.exp(0.4 * now.normal[4])
        body.ended_lapse = now.lapse


@inline
def _begin_breath(body: Body, now: Moment, breath: Breath, t: float) -> None:
    restless = 1.8 if now.stage in (WAKE, REM) else 0.7 if now.stage == DEEP else 1.0
    for k in range(4):
        fresh = math.sqrt(1 - _MEMORY**2) * restless * body.variability * now.normal[k]
        body.scatter[k] = _MEMORY * body.scatter[k] + fresh
    usual_s = 60 / body.breath_rate
    sighs = now.uniform < body.sighs_per_h * usual_s / 3600
    period = usual_s * math.exp(body.scatter[0]) * max(body.drive, 1.0) ** -0.15
    drive = body.drive * math.exp(body.scatter[1]) if body.drive > _APNEIC_DRIVE else 0.0

    breath.start = breath.moved_from = breath.moved_until = t
    breath.period = max(period * (1.5 if sighs else 1.0), SHORTEST_BREATH_S)
    share = 0.39 * math.exp(0.6 * body.scatter[2] - 0.5 * body.scatter[0])
    breath.ti = min(share, 0.55) * breath.period
    breath.drive = drive * (2.2 if sighs else 1.0)
    breath.stage = now.stage
    breath.supine = now.supine
    breath.by_mouth = now.by_mouth and body.wake < 0.5 and drive > 0

    # The pull that draws the tidal volume through an open airway.
    lag = (body.nose + _LOWER_AIRWAY + 1) * body.compliance / (0.39 * usual_s)
    body.pull = breath.drive * body.tidal_volume / body.compliance * (1.03 + 0.4 * lag + lag * lag)
    body.curve = 1 + (body.rise - 1) * math.exp(4 * body.scatter[3])
    body.resting_pes = _CHEST_SHARE * (body.recoil - body.mask) - body.muscles
    body.breaths += 1


@inline
def _set_tone(body: Body, now: Moment) -> None:
    """Tone fades in a lapse or with the drive. The wall softens at once, and then sags."""
    wanted = min(max(2 * body.drive - 0.4, 0.0), 1.0)
    if now.lapse != body.ended_lapse:
        wanted = min(wanted, 1 - now.tone_lost)
    if body.wake > 0.5:
        wanted = 1.0
    body.tone += min(max(wanted - body.tone, -body.dt / body.fade_s), body.dt)
    pcrit = now.pcrit - body.reserve * body.tone - _AWAKE_CMH2O * body.wake
    body.closing += (pcrit - body.closing) * body.dt / (1.5 if pcrit > body.closing else 0.3)


@inline
def _move_air(body: Body, breath: Breath, circuit: Circuit, sample: Sample) -> None:
    t, dt = sample.t, body.dt
    since = t - breath.start
    if since < breath.ti:
        pull = body.pull * (1 - (1 - (since / breath.ti) ** 1.35) ** body.curve)
    else:
        pull = body.pull * math.exp(-(((since - breath.ti) / body.release_s) ** 1.2))
    body.muscles += (pull - body.muscles) * dt / (dt + 0.04)
    beat = _wavering(t, body.heart_rate / 60, 0.09)
    sample.heart = math.sin(beat) + 0.4 * math.sin(2 * beat + 1)
    alveolar = body.recoil - body.muscles + body.heartbeat * sample.heart
    suction = body.mask - alveolar

    turbulence = _TURBULENCE * abs(body.flow)
    clear = body.nose + _LOWER_AIRWAY + turbulence
    pharynx = _pharynx(body, suction, clear)
    by_mouth = breath.by_mouth and since > breath.ti and suction < -0.3
    added = _SHUT if by_mouth else pharynx  # the soft palate shuts the nose off
    limitation = pharynx / (pharynx + clear) if suction > 1 else 0.0
    breath.limitation = max(breath.limitation, limitation)
    flutter = min(max(5 * (limitation - 0.45), 0.0), 1.0) * min(max(body.flow / 0.2, 0.0), 1.0)
    breath.snore_s += dt * (flutter > 0.5 and body.snore_flow > 0)

    # The lungs are kept here, since air also reaches them past the mask.
    sample.resistance = clear + added
    sample.inertance = 0.015
    sample.compliance = 1e9
    sample.effort = circuit.recoil.now - alveolar
    if flutter > 0 and 2.2 * body.snore_hz * dt < 1:
        sample.forced_flow = body.snore_flow * flutter * math.sin(_wavering(t, body.snore_hz, 1.3))
    step(circuit, sample)
    body.flow = circuit.airway_flow.now + (1.0 if by_mouth else 1 - sample.worn) * suction / clear
    body.recoil += body.flow * dt / body.compliance
    body.mask += (sample.mask_pressure - body.mask) * dt / (dt + 0.05)

    stretch = (body.recoil - body.mask) * body.compliance / body.tidal_volume
    body.inflation += (min(max(0.25 + 0.5 * stretch, 0.0), 1.0) - body.inflation) * dt / (dt + 0.1)
    body.narrowing += (added / (added + body.shut_impedance) - body.narrowing) * dt / (dt + 0.08)
    sample.narrowing = body.narrowing
    sample.stiffness = SLACK + (TAUT - SLACK) * (0.8 * body.tone + 0.2 * body.wake)
    sample.inflation = body.inflation
    sample.turbulence = 2 * turbulence  # small swings meet the slope of the pressure-flow curve
    sample.pes = _CHEST_SHARE * (body.recoil - body.mask) - body.muscles


@inline
def _pharynx(body: Body, suction: float, clear: float) -> float:
    """Resistance that a Starling resistor adds to the `clear` airway."""
    inside = body.mask - (body.effort_dependence if suction > 0 else 1.0) * suction
    margin = inside - body.closing
    body.closed = margin < (_ADHESION_CMH2O if body.closed else 0.1)
    if body.closed:
        return _SHUT
    narrowed = clear + 4 / margin**2
    excess = max(suction, 0.0) / narrowed / (margin / body.upstream)  # free flow over the most
    return min(narrowed * math.pow(1 + excess**6, 1 / 6) - clear, _SHUT)


@inline
def _note(body: Body, now: Moment, breath: Breath, sample: Sample) -> None:
    """Exchange gas, arouse if the effort is too great, and keep the breath's record."""
    dt, inflow = body.dt, max(body.flow, 0.0)
    breath.volume += inflow * dt
    fresh = inflow if breath.volume > _DEAD_SPACE * body.tidal_volume else 0.0
    shortfall = 1 - fresh / ((1 - _DEAD_SPACE) * body.tidal_volume * body.breath_rate / 60)
    body.co2 += (shortfall - body.co2) * dt / _CO2_S
    body.hypoxia += (shortfall - body.hypoxia) * dt / _OXYGEN_S

    breath.pes_swing = max(breath.pes_swing, body.resting_pes - sample.pes)
    depth = 1.3 if now.stage == DEEP else 1.15 if now.stage == REM else 1.0
    if breath.pes_swing > depth * body.arousal_threshold:
        _arouse(body, now, sample.t)

    if abs(body.flow) > _STILL:
        breath.moved_until = sample.t
    if inflow > _STILL >= breath.peak_flow:
        breath.moved_from = sample.t
    breath.peak_flow = max(breath.peak_flow, inflow)
    breath.flow_limited = breath.limitation >= 0.3
    breath.closed_s += dt * body.closed
    breath.aroused |= sample.t < body.aroused_until
    breath.desaturation = _DESATURATION * body.hypoxia
    breath.leaked += sample.leak * dt
    breath.mask_off |= sample.worn < 1


@inline
def _wavering(t: float, hz: float, waver_hz: float) -> float:
    """The phase of a rhythm whose frequency wanders by 4%."""
    return 2 * math.pi * hz * t + 0.04 * hz / waver_hz * math.sin(2 * math.pi * waver_hz * t)
