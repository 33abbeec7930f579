"""Untidy files and real ones, as far as their breaths, events and impedance."""

import gzip
import io
import sys
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtresp import Engine, load_profile
from rtresp.recordings import ReadOptions, open_recording
from simulators import Simulation, load_scenario

RATE, SECONDS = 200, 110
T = np.arange(RATE * SECONDS) / RATE
HEADER = "time (s),pressure (cmH2O),flow (L/s)"


def analyse(path, *assignments, **options):
    recording = open_recording(path, ReadOptions(**options))
    profile = load_profile(recording.profile).updated(recording.settings).assigned(assignments)
    found = {"breath": [], "event": [], "impedance": []}
    engine = Engine(profile, rate=recording.rate, channels=recording.channels, topics=set(found))
    for message in engine.run(recording.under(profile)):
        found[message.topic].append(message)
    found["event"] = [event for event in found["event"] if event.state == "closed"]
    return found


def table(header, *columns, separator=","):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows), ""])


def german(p, f):
    header = "Messung 3\n\nZeit;Druck;Fluss\n[µs];[mbar];[l/min]"
    text = table(header, (T * 1e6).round(), p * 0.980665, f * 60, separator=";")
    return text.replace(".", ",").replace("\n", "\r\n").encode("utf-16")


def over_new_year(p, f):
    start = datetime(2024, 12, 31, 23, 59, 30)
    stamps = [(start + timedelta(seconds=t)).isoformat() + "+01:00" for t in T.tolist()]
    return gzip.compress(table("Timestamp,Flow,Pressure", stamps, f, p).encode())


def stamped_by_a_host(p, f):
    late = np.maximum.accumulate(T + np.random.default_rng(1).uniform(0, 0.012, len(T)))
    return table("time_ms,pressure,flow", (1e3 * late + 1.7e12).round(), p, f).encode()


def repeating(p, f):
    rows = np.sort([*range(len(T)), *np.random.default_rng(2).integers(1, len(T), 50)])
    return table(HEADER, T[rows], p[rows], f[rows]).encode()


def unfinished_bdf(p, f):
    signals = [
        edfio.BdfSignal(np.full(SECONDS, 95.0), 1, label="SpO2", physical_range=(0, 100)),
        edfio.BdfSignal(
            f * 60, RATE, label="CPAP Flow", physical_dimension="l/min", physical_range=(-200, 200)
        ),
        edfio.BdfSignal(p, RATE, label="Mask Pres", physical_dimension="cmH2O"),
    ]
    data = edfio.Bdf(signals).to_bytes()
    return data[:236] + b"-1      " + data[244:] + b"cut"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    apnea = {"t": 70, "duration": 20, "kind": "apnea", "cause": "obstructive"}
    scenario = load_scenario("scripted").updated({"duration_s": SECONDS, "events": [apnea]})
    chunks = list(Simulation(scenario).chunks(len(T)))
    signals = [np.concatenate([c[name] for c in chunks]) for name in ("pressure", "flow")]
    path = tmp_path_factory.mktemp("clean") / "clean.csv"
    path.write_text(table(HEADER, T, *signals))
    return signals, analyse(path)


@pytest.mark.parametrize(
    "form", [german, over_new_year, stamped_by_a_host, repeating, unfinished_bdf]
)
def test_an_untidy_file_on_standard_input_gives_the_clean_result(form, clean, monkeypatch):
    signals, expected = clean
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(form(*signals))))
    found = analyse("-")
    assert [(event.kind, event.cause) for event in found["event"]] == [
        ("apnea", "obstructive"),
        ("narrowing", None),
    ]
    for topic, name in [("breath", "t"), ("event", "t"), ("impedance", "modulus")]:
        got, wanted = ([getattr(m, name) for m in each[topic]] for each in (found, expected))
        assert_allclose(np.array(got, float), np.array(wanted, float), atol=0.02)


@pytest.mark.parametrize(
    ("name", "sign", "count", "inspiration_s", "period_s"),
    [
        ("psg/SN5_sample.edf", 1, 47, 1.4, 3.05),
        ("airflow/resp1_airflow.npy", -1, 31, 3.8, 9.8),
        ("airflow/resp2_airflow.npy", -1, 82, 2.5, 7.3),
    ],
)
def test_real_breaths(name, sign, count, inspiration_s, period_s, real_data, caplog):
    """The figures are the engine's own, checked against plots."""
    found = analyse(real_data / name, f"flow.sign={sign}", rate=1000 if "npy" in name else None)
    breaths = found["breath"]
    assert len(breaths) == pytest.approx(count, abs=2)
    assert np.median([b.ti for b in breaths]) == pytest.approx(inspiration_s, rel=0.15)
    assert np.median(np.diff([b.t for b in breaths])) == pytest.approx(period_s, rel=0.05)
    assert not [event for event in found["event"] if event.kind == "apnea"]
    assert "inverted" not in caplog.text


def test_real_inverted_flow_is_doubted(real_data, load, caplog):
    load(real_data / "airflow" / "resp2_airflow.npy", rate=1000)
    assert "flow.sign=-1" in caplog.text
