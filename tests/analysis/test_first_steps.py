"""What a new user tries first either works, or says why it does not."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import rtresp
from rtresp.control.loading import load_policy
from rtresp.messages import Impedance

T = np.arange(200 * 25) / 25
FLOW = 0.5 * np.sin(1.6 * T) * (abs(T - 110) > 10) + np.random.default_rng(0).normal(0, 0.003, 5000)
START = datetime(2023, 3, 26, 1, 59)


def stamps(zone=None):
    return pd.date_range(START, periods=len(T), freq="40ms", tz=zone)


@pytest.mark.parametrize(
    ("frame", "options", "start"),
    [
        (pd.DataFrame({"time (s)": T, "Flow (L/min)": 60 * FLOW, "note": "a"}), {}, None),
        (pd.DataFrame({"flow": FLOW}, stamps()), {}, START),
        (pd.DataFrame({"flow": FLOW, "time": stamps("Europe/Berlin")}), {}, START),
        (pd.DataFrame({"flow": FLOW}, pd.Index(T, name="t")), {}, None),
        (pd.DataFrame({"mine": FLOW}), {"rate": 25, "channels": {"flow": "mine"}}, None),
        ({"flow": FLOW}, {"rate": 25}, None),
    ],
)
def test_columns_in_memory_are_a_recording(frame, options, start):
    night = rtresp.analyse(frame, **options)
    assert (night.summary.t, night.start, list(night.events.kind)) == (200, start, ["apnea"])
    assert np.median(night.breaths.peak_flow) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame({"flow": FLOW}), "no time column"),
        (pd.DataFrame({"time": T, "spo2": FLOW}), "no flow among"),
        (pd.DataFrame({"time": T, "flow": "high"}), "columns of numbers"),
        (pd.DataFrame({"time": T[::-1], "flow": FLOW}), "time goes back"),
        (pd.DataFrame({"time": [], "flow": []}), "no samples"),
        ({"time": T, "flow": FLOW[1:]}, "one length"),
    ],
)
def test_columns_that_cannot_be_used_say_why(frame, cause):
    with pytest.raises(rtresp.InputError, match=cause):
        rtresp.analyse(frame)


def test_an_engine_takes_a_profiles_name():
    assert rtresp.Engine("resmed", rate=25).setup.profile == rtresp.load_profile("resmed")
    for wrong, cause in ("resmad", "no profile"), (25, "a profile is"):
        with pytest.raises(rtresp.InputError, match=cause):
            rtresp.Engine(wrong, rate=25)


class ByTopic(rtresp.Policy):
    def update(self, message):
        return rtresp.Proposal(9, "high") if message.topic in ("impedance", "event") else None


class ByClass(rtresp.Policy):
    def update(self, message):
        return rtresp.Proposal(9, "pressure") if isinstance(message, Impedance) else None


class Told(ByTopic):
    topics = rtresp.Policy.topics | {"impedance"}


@pytest.mark.parametrize(("kind", "warnings"), [(ByTopic, 3), (ByClass, 3), (Told, 0)])
def test_a_policy_is_told_of_a_topic_that_it_will_never_hear(kind, warnings, caplog):
    rtresp.Engine(rate=100, policy=kind())
    rtresp.analyse({"flow": FLOW}, rate=25, policy=kind)
    for _ in range(2):  # which warns once
        load_policy(f"{__name__}:{kind.__name__}")
    assert caplog.text.count("looks for") == caplog.text.count("| {'impedance'}") == warnings


def test_a_printed_night_keeps_labels_and_figures_apart():
    waxing = np.sin(1.6 * (t := np.arange(900 * 25) / 25)) * np.maximum(np.sin(t / 9.5) + 0.5, 0.01)
    assert "\n  periodic breathing  1" in repr(rtresp.analyse({"flow": waxing / 2}, rate=25))


def test_kinds_that_a_reference_does_not_mark_are_not_scored_against_it(tmp_path, rtresp):
    ours = ("apnea", 10, 12), ("narrowing", 5, 4), ("signal_loss", 50, 90), ("apnea", 60, 12)
    said = (json.dumps({"kind": kind, "t": t, "duration": s}) for kind, t, s in ours)
    (tmp_path / "ours.jsonl").write_text("\n".join(said))
    (tmp_path / "theirs.csv").write_text("onset,duration,kind\n10,12,Obstructive Apnea\n")
    lines = rtresp("score", tmp_path / "ours.jsonl", tmp_path / "theirs.csv")[1].splitlines()
    assert lines[2].split()[:4] == ["apnea", "1", "1", "1"]
    assert [line for line in lines if "narrowing" in line] == [
        "Not compared, as the reference marks none: signal loss 1, narrowing 1"
    ]
