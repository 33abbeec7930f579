from types import SimpleNamespace

import edfio
import numpy as np
import pytest

from rtresp.errors import InputError
from rtresp.recordings import Annotation, open_recording, read_annotations
from rtresp.recordings.edf_writer import write_edf
from rtresp.recordings.table_writer import write_events, write_table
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
    [source(), source(gap=slice(2000, 2500)), source(gap=slice(1990, 2530)), source(62.5)],
)
def test_edf_reads_back_with_its_gaps_and_events(tmp_path, original):
    path = tmp_path / "night.edf"
    with path.open("wb") as file:
        write_edf(file, original, lambda: EVENTS)
    assert_reads_back(path, path, original)
    assert edfio.read_edf(path).is_continuous == np.isfinite(original.signals["flow"]).all()


@pytest.mark.parametrize("original", [source(gap=slice(7, None, 30)), source(62.5, slice(99, 400))])
def test_csv_reads_back_with_its_gaps_and_events(tmp_path, original):
    paths = [tmp_path / "night.csv", tmp_path / "events.csv"]
    with new_files(paths) as opened:
        write_table(opened[paths[0]], original)
        write_events(opened[paths[1]], EVENTS)
    assert_reads_back(*paths, original)


def test_edf_says_what_it_cannot_hold(tmp_path, caplog):
    with new_files([tmp_path / "a.edf"]) as opened:
        write_edf(*opened.values(), source(gap=slice(2001, 2500)))
    assert "1 samples" in caplog.text
    with pytest.raises(InputError, match="write CSV"), new_files([tmp_path / "b.edf"]) as opened:
        write_edf(*opened.values(), source(gap=slice(7, None, 30)))
    assert [path.name for path in tmp_path.iterdir()] == ["a.edf"]
