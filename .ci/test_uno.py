"""The compiled sketches on a simulated Uno, between a simulated patient and `rtresp run`.

CpapBoard also meets each trial of its fan there, and a wider sweep when compiled for the host.
It takes minutes, so it is `make uno`, apart from `make test`.
"""

import signal
from itertools import product

import numpy as np
import pytest

from rtresp.recordings import Log
from simulators.board.port import Port
from simulators.fan import Fan
from simulators.scenario import Scenario
from simulators.simulation import Simulation
from tests.firmware_bridge.harness import trials
from tests.firmware_bridge.harness.bench import Bench, Lung, Wiring, without_carriers
from tests.firmware_bridge.harness.live_uno import (
    DUTY_CMH2O,
    SAFE_CMH2O,
    AnalogWiring,
    Cable,
    Collapsing,
    hosting,
)
from tests.firmware_bridge.harness.trials import FAST_STRONG, MISHAPS, SLOW_STRONG, SLOW_WEAK
from tests.firmware_bridge.harness.uno import RAM_BYTES, Hosted, Uno, missing_tools
from tests.rig.test_fan_sweep import TUNING, Rig

if missing := missing_tools():
    pytest.skip(f"needs {' '.join(missing)}", allow_module_level=True)

PERIOD_US = 5000
SLEW_CMH2O_S = 2
WATCHDOG_S = 2


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return tmp_path_factory.mktemp("uno")


@pytest.fixture
def say(capsys):
    def say(*lines):
        with capsys.disabled():
            print("\n" + "\n  ".join(lines))

    return say


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("sketch", "options"),
    [("BinaryBoard", []), ("TextBoard", ["--protocol", "text", "--rate", "200"])],
    ids=["BinaryBoard", "TextBoard"],
)
def test_an_apnea_is_treated_and_a_killed_host_falls_back(build, tmp_path, say, sketch, options):
    Simulation(Scenario(), Collapsing()).read(1)  # compiles its kernels before the clock runs
    log, clock = tmp_path / "run.mcap", np.memmap(tmp_path / "clock", float, "w+", shape=1)
    with (
        Uno(sketch, build) as uno,
        Port() as port,
        hosting(port, clock, "--record", log, *options) as host,
    ):
        rig = AnalogWiring(uno, patient := Collapsing())
        cable = Cable(rig, port, host, clock)
        cable.run_until(lambda: patient.opened_by_pressure or host.poll() is not None, 240)
        cable.run_until(lambda: rig.t > patient.opened_by_pressure + 12, 13)
        assert host.poll() is None
        host.send_signal(signal.SIGKILL)
        host.wait()
        cable.run_until(lambda: rig.t > cable.heard_at + WATCHDOG_S + 9, 20)
        figures = uno.figures()

    # The host saw the apnea through the ADC, and its answer reached the blower's pin.
    shut, recorded = patient.first_shut, Log(log)
    apnea = next(each for each in recorded.messages({"event"}) if each.kind == "apnea")
    assert (apnea.cause, apnea.t) == ("obstructive", pytest.approx(shut, abs=5))
    blower = np.array(rig.blower[100:])
    at = np.arange(100, len(rig.blower)) / 1000
    assert blower[at < shut] == pytest.approx(SAFE_CMH2O, abs=DUTY_CMH2O)
    highest = max(each.target for each in recorded.messages({"pressure"}))
    assert blower.max() == pytest.approx(highest, abs=0.5)
    assert np.abs(blower[500:] - blower[:-500]).max() <= SLEW_CMH2O_S / 2 + DUTY_CMH2O * 1.5
    *_, status = recorded.messages({"status"})
    assert status.lost_samples <= 0.01 * 200 * status.t

    # Nothing but the watchdog is left to bring the pressure down.
    held = blower[at > cable.heard_at + 1][0]
    assert held > SAFE_CMH2O + 3  # the policy gives back what it borrowed for a mere closure
    fell_after_s = at[(at > cable.heard_at + 1) & (blower < held)][0] - cable.heard_at
    assert fell_after_s == pytest.approx(WATCHDOG_S, abs=0.1)
    assert blower[-1] == pytest.approx(SAFE_CMH2O, abs=DUTY_CMH2O)

    # The pump still plays its two carriers; ten seconds give bins of 0.1 Hz.
    spectrum = np.abs(np.fft.rfft(np.subtract(rig.pump[-10_000:], 128)))
    assert set(np.argsort(spectrum)[-2:] / 10) == {5, 20}

    say(
        f"{sketch}, {rig.t:.0f} simulated seconds:",
        *timing(figures),
        f"{status.lost_samples} samples lost, {status.bad_frames} bad frames",
        f"airway opened {patient.opened_by_pressure - shut:.1f} s after it first shut",
        f"pressure began to fall {fell_after_s:.2f} s after the host's last byte",
    )


def timing(figures, readings_per_sample=1):
    spacing_us = PERIOD_US // readings_per_sample
    jitter_us = max(figures.longest_sample_us - spacing_us, spacing_us - figures.shortest_sample_us)
    assert 0 < figures.longest_pass_us < PERIOD_US
    # The hello, every 5 s, costs CpapBoard one reading of a sample, but never the sample.
    assert jitter_us < PERIOD_US / 2
    assert 0 < figures.stack_bytes < 512  # what the linker keeps free
    return (
        f"longest pass of loop() {figures.longest_pass_us} µs of {PERIOD_US}",
        f"spacing of the readings off by at most {jitter_us} µs",
        f"RAM {figures.static_bytes} static + {figures.stack_bytes} stack of {RAM_BYTES}",
    )


@pytest.mark.timeout(900)
def test_on_a_fan_the_patient_is_treated_and_a_fault_reaches_the_log(build, tmp_path, say):
    Wiring(Hosted(), SLOW_WEAK, Lung()).advance(5)  # compiles before the clock runs
    log, clock = tmp_path / "run.mcap", np.memmap(tmp_path / "clock", float, "w+", shape=1)
    with (
        Uno("CpapBoard", build) as uno,
        Port() as port,
        hosting(port, clock, "--record", log) as host,
    ):
        rig = Wiring(uno, SLOW_WEAK, patient := Collapsing())
        cable = Cable(rig, port, host, clock)

        def is_treated():
            """The airway has gone slack in this minute, and never shut."""
            assert host.poll() is None
            return rig.t % 60 > 46 and not patient.shut_s[int(rig.t // 60)]

        cable.run_until(is_treated, 300)
        treated_at, figures = rig.t, uno.figures()
        uno.sensors.is_pressure_lost = True
        cable.run_until(lambda: rig.t > treated_at + 4, 5)
        host.send_signal(signal.SIGINT)
        cable.run_until(lambda: host.poll() is not None, 60)

    assert patient.shut_s[0] >= 10, "or there was no apnea to treat"
    recorded, trace = Log(log), rig.trace()
    apnea = next(each for each in recorded.messages({"event"}) if each.kind == "apnea")
    assert (apnea.cause, apnea.t) == ("obstructive", pytest.approx(patient.first_shut, abs=5))
    statuses = list(recorded.messages({"status"}))
    *_, status = sound = [each for each in statuses if each.t < treated_at - 1]
    held = without_carriers(trace[(trace.t > status.t - 7) & (trace.t < status.t)]).mean()
    assert held == pytest.approx(status.board_pressure, abs=0.3)
    assert (status.lost_samples <= 10, status.bad_frames) == (True, 0)  # the flow sensor's start
    assert not any("pressure_sensor" in each.faults for each in sound)
    assert any("pressure_sensor" in each.faults for each in statuses)
    shut = ", ".join(f"{patient.shut_s[m]:.0f}" for m in range(int(treated_at // 60) + 1))
    say(
        f"CpapBoard, {rig.t:.0f} simulated seconds:",
        *timing(figures, readings_per_sample=3),
        f"seconds shut in each minute: {shut}, at last at {held:.1f} cmH2O",
    )


def test_a_held_bus_is_freed_before_the_first_reading_and_after_a_time_out(build, say):
    with Uno("CpapBoard", build) as uno:
        uno.sensors.held_bits = 9
        uno.step(), uno.step()  # no reading has had the time to fail
        assert (uno.sensors.held_bits, uno.sensors.awaits_stop) == (0, False)
        bench = Bench(uno, SLOW_WEAK, Lung(), 4)
        bench.run(2)
        say("CpapBoard's readings:", *timing(uno.figures(), readings_per_sample=3))
        uno.sensors.held_bits = 9
        bench.run(1)
        assert (uno.sensors.held_bits, uno.sensors.awaits_stop) == (0, False)
        assert (list(bench.faults), uno.pwm_hz) == ([], 25_000)


FANS = [Fan(rise_s=s, strength=k) for s, k in product((0.2, 0.4, 0.6), (0.85, 1, 1.15))]
CORNERS = [fan for fan in FANS if fan.rise_s != 0.4 and fan.strength != 1]


@pytest.fixture
def worst(build, say):
    """Runs a trial in many cases on the host and in one on the Uno. Prints the worst of each."""

    def run(title, figures, trial, cases, on_the_uno):
        results = {"host": [trial(Hosted(), *case) for case in cases]}
        if on_the_uno:
            with Uno("CpapBoard", build) as uno:
                results["Uno"] = [trial(uno, *on_the_uno)]
                assert uno.figures().longest_pass_us < PERIOD_US
        lines = [
            f"{where}, worst of {len(found)}: {figures.format(*np.max(np.c_[found], axis=0))}"
            for where, found in results.items()
            if found
        ]
        say(title, *lines)

    return run


@pytest.mark.parametrize("leak", [0, 1])
def test_the_pressure_is_held(worst, leak):
    figures = "off by {:.2f} cmH2O at rest; a swing of {:.2f}, and of {:.2f} at a fixed duty"
    cases = product(FANS, (4, 12, 20), [leak])
    on_the_uno = (SLOW_WEAK, 20, leak) if leak == 1 else None
    worst(f"A leak of {leak * 60:g} L/min", figures, trials.hold, cases, on_the_uno)


def test_the_same_gains_hold_on_harder_fans(worst):
    late = [Fan(rise_s=s, delay_s=d) for s, d in product((0.1, 0.3, 0.6), (0.05, 0.15))]
    cases = [*product(late, (4, 20), [0]), *product([trials.STICKY], (4, 12), [0])]
    figures = "off by {:.2f} cmH2O at rest; a swing of {:.2f}"
    worst("Late and sticky fans", figures, trials.hold_late, cases, (trials.FAST_LATE, 4, 0))


def test_ringing_is_named(worst):
    figures = "named after {:.0f} s, and then off by {:.2f} cmH2O"
    worst(
        "A fan that is 0.7 s late", figures, trials.ring, product([trials.TOO_LATE], (4, 16)), None
    )


def test_a_cut_off_outlives_a_reset(build):
    with Uno("CpapBoard", build) as uno:
        trials.stay_cut_off(uno, FAST_STRONG)


def test_a_plugged_tube_is_named_on_the_uno(worst):
    case = (FAST_STRONG, 4, 0, MISHAPS["tube plugged high"])
    worst("tube plugged high: it idles", PEAK, trials.suffer, [], case)


def test_a_tube_that_is_plugged_from_boot_is_named(build):
    with Uno("CpapBoard", build) as uno:
        trials.boot_plugged(uno, FAST_STRONG, 16)


def test_a_stuck_driver_is_cut_off_when_the_target_falls(worst):
    cases = product(CORNERS, (12, 20))
    worst("A driver stuck at its duty", "cut off after {:.1f} s", trials.stick, cases, None)


def test_the_oscillation_is_left_alone(worst):
    figures = "it changes the impedance by {:.1%}, and the oscillation in the mask by {:.1%}"
    cases = product(CORNERS, (4, 20), (3.0, 9.0, 55.0))
    worst("The loop", figures, trials.oscillate, cases, (FAST_STRONG, 10, 55.0))


@pytest.mark.parametrize("offs_s", [(0.1, 0.2, 0.3, 0.5), (1, 10)], ids=["brief", "long"])
def test_the_mask_returns(worst, offs_s):
    title, cases = f"The mask off for {offs_s[0]} to {offs_s[-1]} s", (CORNERS, (4, 12, 20), offs_s)
    worst(title, "an overshoot of {:.2f} cmH2O", trials.lift_mask, product(*cases), None)


PEAK = "at most {:.1f} cmH2O, and over 30 for {:.2f} s"
ON_THE_UNO = {"blocked outlet", "fan at full power", "lost sensor", "sensor stuck low"}
ON_THE_UNO |= {"hung I2C bus", "dead host"}


@pytest.mark.parametrize("name", MISHAPS)
def test_a_mishap_leads_to_its_safe_state(worst, name):
    mishap = MISHAPS[name]
    cases = product(CORNERS, (8, 20), (0, 1), [mishap])
    on_the_uno = (SLOW_STRONG, 20, 1, mishap) if name in ON_THE_UNO else None
    worst(f"{name}: it {mishap.state}", PEAK, trials.suffer, cases, on_the_uno)


def test_a_hung_loop_is_reset_by_the_hardware_watchdog(worst):
    worst("hung loop: it restarts", PEAK, trials.suffer, [], (SLOW_STRONG, 20, 1, trials.HUNG_LOOP))


@pytest.mark.parametrize(
    ("fan", "most_swing"),
    [
        (Fan(), 1.0),
        (Fan(rise_s=0.1, delay_s=0.15), 1.0),
        (Fan(rise_s=0.6, delay_s=0.15, strength=0.85), 1.0),
        (Fan(rise_s=0.1, head=52, coasting=8), 1.0),
        (Fan(rise_s=0.25, delay_s=0.05, head=55, dead_band=0.2, starting_duty=0.35, sag=0.15), 1.0),
        (Fan(rise_s=0.3, delay_s=0.3), 2.0),  # twice as late as the loop is meant for
    ],
)
def test_the_tuning_that_check_prints_holds_the_pressure(fan, most_swing):
    fit = Rig(fan).measure()
    assert (fit.rise_s, fit.delay_s) == pytest.approx((fan.rise_s, fan.delay_s), abs=0.02)
    for target, leak in ((5, 0), (16, 0.6)):
        bench = trials.settled(Hosted(((TUNING, fit.tuning()),)), fan, target, leak, litres=0.5)
        bench.run(4)
        pressure = without_carriers(bench.run(8))
        assert pressure.mean() == pytest.approx(target, abs=0.05)
        assert np.ptp(pressure) < most_swing
        assert not bench.faults
