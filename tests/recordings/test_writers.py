import csv
import io
from datetime import datetime
from types import SimpleNamespace

import edfio
import numpy as np
import pyedflib
import pytest

from rtresp.errors import InputError
from rtresp.recordings import Annotation, open_recording, read_annotations
from rtresp.recordings.edf.writer import write_edf
from rtresp.recordings.tables.writer import write_events, write_table
from rtresp.recordings.writing import new_files

EVENTS = [
    Annotation(3.5, 12.25, "apnea", "central"),
    Annotation(20.0, 5.0, "signal_loss"),
    Annotation(22.0, 1.0, "flow_limitation"),
]


def source(rate=100.0, gap=slice(0), seconds=60):
    t = np.arange(round(seconds * rate)) / rate
    signals = {"pressure": 8 + np.sin(31 * t), "flow": 0.5 * np.sin(1.6 * t)}
    for values in signals.values():
        values[gap] = np.nan
    return SimpleNamespace(
        rate=rate, channels=tuple(signals), signals=signals, chunks=lambda _: iter([signals])
    )


def assert_reads_back(path, events_path, original):
    recording = open_recording(path)
    assert recording.rate == pytest.approx(original.rate)
    for name, values in original.signals.items():
        read = np.concatenate([chunk[name] for chunk in recording.chunks(1000)])
        np.testing.assert_allclose(read, values, atol=3e-4)
    found = [(e.t, e.duration, e.kind, e.cause) for e in read_annotations(events_path)]
    assert found == [(e.t, e.duration, e.kind, e.cause) for e in EVENTS]


@pytest.mark.parametrize(
    "original",
    [
        source(),
        source(gap=slice(1990, 2531), seconds=60.37),
        source(gap=slice(7, None, 30)),
        source(gap=slice(-150, None), seconds=30.5),
        source(62.5, seconds=33.3),
        source(199.973),
    ],
)
def test_edf_keeps_every_sample_gap_and_event(tmp_path, original):
    path = tmp_path / "night.edf"
    with path.open("wb") as file:
        write_edf(file, original, lambda: EVENTS, start=datetime(2025, 3, 4, 23, 5, 6))
    assert_reads_back(path, path, original)
    flow = original.signals["flow"]
    assert open_recording(path).size == len(flow)
    assert edfio.read_edf(path).is_continuous
    with pyedflib.EdfReader(str(path)) as other:
        assert other.getStartdatetime() == datetime(2025, 3, 4, 23, 5, 6)
        is_missing = other.readSignal(1, digital=True) == -32768
        np.testing.assert_array_equal(is_missing[: len(flow)], np.isnan(flow))
        assert is_missing[len(flow) :].all()
        np.testing.assert_allclose(other.readSignal(1)[~is_missing], flow[~np.isnan(flow)], 0, 1e-4)
        marks = list(zip(*other.readAnnotations(), strict=True))
    assert (3.5, 12.25, "Central apnea") in marks
    t = (np.flatnonzero(is_missing) + 0.5) / original.rate
    spans = [(at, at + s) for at, s, text in marks if text in ("Missing samples", "Padding")]
    assert all(any(start < each < end for start, end in spans) for each in t)


@pytest.mark.parametrize("original", [source(gap=slice(7, None, 30)), source(62.5, slice(99, 400))])
def test_csv_reads_back_with_its_gaps_and_events(tmp_path, original):
    paths = [tmp_path / "night.csv", tmp_path / "events.csv"]
    with new_files(paths) as opened:
        write_table(opened[paths[0]], original)
        write_events(opened[paths[1]], EVENTS)
    assert_reads_back(*paths, original)


@pytest.mark.parametrize("write", [write_edf, write_table])
def test_a_leak_reads_back_without_an_option(tmp_path, write, load):
    original = source()
    original.signals["leak"] = original.signals["pressure"] / 40
    original.channels += ("leak",)
    with (tmp_path / "night").open("wb") as file:
        write(file, original)
    leak = load(tmp_path / "night")[1]["leak"]
    np.testing.assert_allclose(leak, original.signals["leak"], atol=1e-4)


@pytest.mark.parametrize("problem", ["no samples", "write CSV"])
def test_edf_says_what_it_cannot_hold(tmp_path, problem):
    original = source(seconds=0 if problem == "no samples" else 1)
    original.signals["flow"] += 1e9
    with pytest.raises(InputError, match=problem), new_files([tmp_path / "a.edf"]) as opened:
        write_edf(*opened.values(), original)
    assert not list(tmp_path.iterdir())


def test_text_in_csv_is_no_formula():
    file = io.BytesIO()
    write_events(file, [Annotation(1, 2, '=SUM(1,"2")', "@home")])
    rows = list(csv.reader(file.getvalue().decode().splitlines()))
    assert rows[1] == ["1.000", "2.000", '\'=SUM(1,"2")', "'@home"]
