"""Recordings through the simulator: behind the virtual board, and as a sleeper's drive."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from rtresp import InputError, analyse, run_trial
from rtresp.recordings import find_nights, open_recording
from simulators import Simulation, load_scenario


def write(path, flow, rate=25):
    table = np.column_stack([np.arange(len(flow)) / rate, flow])
    np.savetxt(path, table, "%.4f", ",", header="time,flow", comments="")
    return path


def uneven(seconds, pause_at=None):
    random, breaths = np.random.default_rng(1), []
    while (t := sum(map(len, breaths)) / 25) < seconds:
        if pause_at and t > pause_at:
            breaths.append(np.zeros(20 * 25))
            pause_at = None
        wave = np.sin(np.linspace(0, 2 * np.pi, round(random.uniform(3, 5) * 25), endpoint=False))
        breaths.append(random.uniform(0.35, 0.5) * wave)
    flow = np.concatenate(breaths)
    return flow + random.normal(0, 0.002, len(flow))


def borrowed(path, seconds):
    changes = {"breathing": str(path), "duration_s": seconds, "rig.oscillation.carriers_hz": []}
    night = Simulation(load_scenario("healthy,dips_per_h=0").updated(changes))
    night.read()
    return night


def likeness(night, recorded):
    flow = night.true_signals.nasal_flow[::8]
    lags = range(round(len(recorded) - len(flow)) if len(recorded) < len(flow) + 250 else 250)
    return max(np.corrcoef(flow, recorded[lag : lag + len(flow)])[0, 1] for lag in lags)


def test_the_flow_follows_the_recording_without_its_bursts_and_a_pause_is_central(tmp_path):
    flow = uneven(620, pause_at=400)
    burst = 0.1 * np.sin(2 * np.pi * np.arange(len(flow)) / 6) * (np.abs(flow) < 0.01)
    night = borrowed(write(tmp_path / "a.csv", flow + burst + 0.3), 600)
    assert likeness(night, flow) > 0.95
    (apnea,) = [event for event in night.truth() if event.kind == "apnea"]
    assert (apnea.cause, apnea.t) == ("central", pytest.approx(402, abs=6))
    assert apnea.duration == pytest.approx(20, abs=4)
    hz, power = signal.welch(night.true_signals.nasal_flow, 200, nperseg=4800)
    assert power[hz.searchsorted(4.1)] < 1e-5 * power.max()


@pytest.mark.parametrize("card", ["card-a", "card-c", "card-d", "card-e"])
def test_the_flow_follows_a_real_night(real_data, card):
    longest = max(
        (real_data / "resmed" / card).rglob("*_BRP.edf"), key=lambda file: file.stat().st_size
    )
    recorded = np.concatenate([chunk["flow"] for chunk in open_recording(longest).chunks(10**6)])
    assert likeness(borrowed(longest, 900), recorded) > 0.9


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        (uneven(60), "too short"),
        (uneven(400), "too short .* 0:10:00 are needed"),
        (np.zeros(20000), "shows no breaths"),
        (np.random.default_rng(0).normal(0, 0.3, 20000), "shows no breaths"),
        (np.random.default_rng(0).normal(0, 0.02, 20000).cumsum(), "shows no breaths"),
    ],
    ids=["a minute", "less than asked", "flat", "noise", "drift"],
)
def test_a_recording_that_cannot_lend_is_refused(tmp_path, flow, cause):
    with pytest.raises(InputError, match=cause):
        borrowed(write(tmp_path / "a.csv", flow), 600)


def test_a_night_of_no_set_length_ends_with_the_recording(rtresp, tmp_path):
    lender = write(tmp_path / "a.csv", uneven(200))
    status, out, _ = rtresp("simulate", "healthy", "--breathing", lender, "-o", tmp_path / "b.edf")
    assert (status, "0:03:1" in out) == (0, True)
    assert "is for a simulation" in rtresp("replay", lender, "--breathing", lender)[2]
    assert "--pty" in rtresp("simulate", lender, "-o", tmp_path / "c.edf")[2]


def test_sleepers_with_real_breathing_are_treated_and_each_has_a_night_of_his_own(real_data):
    chosen = {"kinds": ["obstructive"], "rigs": ["mask"], "patients": 2, "seed": 1, "jobs": 1}
    card = real_data / "resmed" / "card-b"
    nights = run_trial(["fixed:4", "auto"], hours=0.6, breathing=card, **chosen).nights
    assert len({night["breathing"] for night in nights}) == 2
    assert min(night["obstructive_ahi"] for night in nights[::2]) > 10
    # Each event counts for 1.85 in so short a night, and two come on the way from 4 to 13.5 cmH2O.
    assert max(night["obstructive_ahi"] for night in nights[1::2]) < 6


def served(path, protocol, folder, *options):
    """The closed events that `rtresp run` finds on the board."""
    rtresp = [sys.executable, "-m", "rtresp"]
    serve = ["simulate", path, "--pty", "--protocol", protocol, "--speed", "5000", *options]
    with subprocess.Popen([*rtresp, *serve], stdout=subprocess.PIPE, text=True) as board:
        try:
            port = board.stdout.readline().strip()
            run = ["run", f"serial:{port}", "--protocol", protocol, "--jsonl", "--control"]
            run += ["--bus", f"ipc://{folder}/b", "--duration", "9000"]
            lines = subprocess.check_output([*rtresp, *run], text=True).splitlines()
        finally:
            board.terminate()
    messages = [json.loads(line) for line in lines]
    assert any(each["topic"] == "pressure" for each in messages)
    return [each for each in messages if each["topic"] == "event" and each["state"] == "closed"]


@pytest.mark.parametrize("protocol", ["binary", "text"])
def test_a_real_night_on_the_board_gives_the_events_of_its_replay(
    real_data, protocol, tmp_path_factory
):
    (night,) = find_nights(real_data / "resmed" / "card-a")
    expected = analyse(night, duration=9000).events
    found = sorted(served(night, protocol, tmp_path_factory.mktemp("b")), key=lambda e: e["t"])
    assert (expected.kind == "apnea").sum() >= 2
    assert [(e["kind"], e["cause"] or "") for e in found] == [
        (e.kind, e.cause or "") for e in expected
    ]
    np.testing.assert_allclose([each["t"] for each in found], expected.t, atol=0.11)


def test_a_slow_breather_lends_his_breaths(tmp_path):
    flow = np.interp(np.arange(10000) * 0.4, np.arange(4000), uneven(160)[:4000])  # 6 a minute
    assert likeness(borrowed(write(tmp_path / "a.csv", flow), 380), flow) > 0.9


def test_a_glitch_is_left_out_with_a_warning_and_a_deep_sigh_is_not(tmp_path, caplog):
    flow = uneven(310)
    flow[2000:2100] *= 5
    glitched = np.where(np.arange(len(flow)) == 5000, 3e4, flow)
    assert likeness(borrowed(write(tmp_path / "a.csv", glitched), 300), flow) > 0.9
    assert "wild samples of flow are not lent: 1 of" in caplog.text


def test_a_recording_that_needs_options_is_lent_as_the_error_says(rtresp, tmp_path):
    flow, table, log = uneven(210), tmp_path / "a.csv", tmp_path / "a.rtlog"
    np.savetxt(table, -flow, header="flow", comments="")
    assert "--record LOG" in rtresp("replay", "sim:mild", "--breathing", table)[2]
    assert rtresp("replay", table, "--rate", "25", "--set", "flow.sign=-1", "--record", log)[0] == 0
    assert likeness(borrowed(log, 200), flow) > 0.9


def test_a_recording_is_lent_with_the_options_that_read_it(rtresp, tmp_path):
    flow, table, out = uneven(210), tmp_path / "a.csv", tmp_path / "out.csv"
    rows = "".join(f"{i % 7};{60 * each:.3f}\n" for i, each in enumerate(flow))
    table.write_text("zähler;größe\n" + rows.replace(".", ","), "cp850")
    given = ["--breathing", table, "--rate", 25, "--channel", "flow=größe", "--unit", "flow=L/min"]
    given += ["--encoding", "cp850", "--decimal", ",", "--duration", 200]
    assert rtresp("simulate", "healthy", "-o", out, *given)[0] == 0
    status, printed, _ = rtresp("replay", "sim:healthy", "--jsonl", "--topics", "breath", *given)
    onsets = [json.loads(line)["t"] for line in printed.splitlines()]
    assert status == 0
    np.testing.assert_allclose(onsets, analyse(out).breaths.t, atol=0.1)
    lent = analyse({"flow": flow}, rate=25).breaths.t
    assert np.mean([np.abs(lent - t).min() < 0.4 for t in onsets]) > 0.9


def test_a_scenario_finds_its_recording_in_its_own_folder(tmp_path):
    lender = write(tmp_path / "a.csv", uneven(10))
    (tmp_path / "a.toml").write_text('model = "sleeper"\nbreathing = "a.csv"\n')
    assert load_scenario(tmp_path / "a.toml").breathing == str(lender)


def test_a_scenario_is_told_from_a_recording_by_what_it_holds(rtresp, tmp_path):
    reading, writing = os.pipe()
    with open(reading), open(writing, "w") as pipe:  # noqa: PTH123
        pipe.write("duration_s = 5\n")
        pipe.close()
        assert "0:00:05" in rtresp("simulate", f"/dev/fd/{reading}", "-o", tmp_path / "a.csv")[1]
    (tmp_path / "defaults").write_text("# nothing is changed\n")
    assert rtresp("simulate", tmp_path / "defaults", "-o", tmp_path / "b.edf")[0] == 0
    recording = write(tmp_path / "cpap=8.csv", uneven(10))
    assert "serve a recording" in rtresp("simulate", recording, "-o", tmp_path / "c.csv")[2]
