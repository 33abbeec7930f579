"""The channel that was in use is read, and what cannot be read is named."""

import zipfile
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtresp import InputError
from rtresp.recordings import Annotation, open_recording

T = np.arange(240 * 32) / 32
WAVE = 0.4 * np.sin(1.5 * T)
UNUSED = {
    "flat": 0 * T,
    "noise": np.random.default_rng(0).normal(0, 0.05, len(T)),
    "a moment's use": WAVE * (T < 20),
}


def montage(path, signals):
    if path.suffix == ".csv":
        rows, header = np.column_stack([T, *signals.values()]), ",".join(["time", *signals])
        np.savetxt(path, rows, "%.5f", ",", header=header, comments="")
        path.write_text(path.read_text().replace("\n", "\n" + "," * len(signals) + "\n", 2))
    else:
        made = (edfio.EdfSignal(v, 32, label=k, physical_range=(-2, 2)) for k, v in signals.items())
        edfio.Edf(list(made)).write(path)
    return path


@pytest.mark.parametrize(("name", "unused"), [*(("a.edf", u) for u in UNUSED), ("a.csv", "flat")])
def test_an_unused_flow_gives_way_to_the_next_best(name, unused, tmp_path, load, caplog):
    signals = {"Thermistor": WAVE / 4, "CPAP Flow": UNUSED[unused], "Cannula": WAVE}
    path = montage(tmp_path / name, signals)
    assert_allclose(load(path)[1]["flow"], WAVE, atol=1e-3)
    assert "'CPAP Flow' shows no breathing" in caplog.text
    assert_allclose(
        load(path, channels={"flow": "CPAP Flow"})[1]["flow"], UNUSED[unused], atol=1e-3
    )


@pytest.mark.parametrize("name", ["a.edf", "a.csv"])
def test_a_flow_that_begins_late_is_still_the_best(name, tmp_path, load):
    late = WAVE * (T > 60)
    path = montage(tmp_path / name, {"Thermistor": WAVE / 4, "CPAP Flow": late})
    assert_allclose(load(path)[1]["flow"], late, atol=1e-3)


@pytest.mark.parametrize("label", ["Pressure Flow", "Flow Pr.", "Flow_Pressure"])
def test_a_cannula_is_known_by_a_labs_names_for_it(label, tmp_path, load):
    recording, got = load(montage(tmp_path / "a.edf", {"Flow Th.": WAVE / 4, label: WAVE}))
    assert (recording.profile, recording.channels) == ("cannula", ("flow",))
    assert_allclose(got["flow"], WAVE, atol=1e-3)


@pytest.mark.parametrize("stamp", ["%d.%m.%Y %H:%M:%S,%f", "%H:%M:%S,%f", ""])
def test_dominos_export_of_a_signal(stamp, tmp_path, load):
    start, values = datetime(2022, 3, 4, 23, 58), np.round(100 * WAVE)
    header = "Signal Type: Flow_TH_Type\nStart Time: 04.03.2022 23:58:00\nSample Rate: 32\n"
    times = (f"{start + timedelta(seconds=t):{stamp}}"[:-3] + "; " if stamp else "" for t in T)
    rows = "".join(f"{time}{value:.0f}\n" for time, value in zip(times, values, strict=True))
    (tmp_path / "a.txt").write_text(
        f"{header}Length: 7680\nUnit: \n\nData:\n{rows}", newline="\r\n"
    )
    recording, got = load(tmp_path / "a.txt")
    assert (recording.rate, recording.start, recording.profile) == (32, start, "thermistor")
    assert_allclose(got["flow"], values)


@pytest.mark.parametrize(
    ("name", "content", "what"),
    [
        ("P-Series/P1234/p0/00000012.005", b"\3\x40\0\1" + bytes(99), "Philips Respironics"),
        ("P-SERIES/7A1B/P0/0000001A.B05", b"\r\0\1\0" + bytes(99), "Philips Respironics"),
        (
            "Profiles/Me/PRS1_1/Summaries/5f0a11c4.000",
            b"\xab\x16\x32\xc7" + bytes(99),
            "OSCAR's own",
        ),
    ],
)
def test_other_makers_files_and_cards_are_named(name, content, what, tmp_path, rtresp):
    (file := tmp_path / "card" / name).parent.mkdir(parents=True)
    file.write_bytes(content)
    with zipfile.ZipFile(tmp_path / "card.zip", "w") as packed:
        packed.write(file, name)
    for path in file, tmp_path / "card", tmp_path / "card.zip":
        with pytest.raises(InputError, match=f"{what}.*export"):
            open_recording(path)
    assert what in rtresp("batch", tmp_path / "card")[2]


def test_our_own_name_for_a_narrowing_is_read_back():
    assert Annotation.from_text(5, 3, "Narrowing").kind == "narrowing"
