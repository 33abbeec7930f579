"""A unit says what a column is, and a line is labels and numbers whatever stands between them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.diagnosis import diagnose
from rtresp.errors import InputError
from rtresp.recordings import ReadOptions
from rtresp.recordings.serial_text.decoder import TextDecoder
from rtresp.support.decoding import decoded

T = np.arange(300) / 20
PRESSURE, FLOW = (11 + np.cos(T) / 2).round(2), (0.4 * np.sin(1.3 * T)).round(3)
START = datetime(2022, 7, 8, 1, 2, 3)


def text(above, form, each_second=""):
    rows = (
        form.format(t=t, ms=round(t * 1e3), at=START + timedelta(seconds=t), p=p, f=f, lpm=f * 60)
        + each_second * (t % 1 == 0.5)
        + "\n"
        for t, p, f in zip(T.tolist(), PRESSURE.tolist(), FLOW.tolist(), strict=True)
    )
    return above + "".join(rows)


@pytest.fixture
def read(tmp_path, load):
    def read(content, **options):
        (tmp_path / "a.txt").write_text(content, encoding="utf-8")
        recording, got = load(tmp_path / "a.txt", **options)
        assert (recording.rate, recording.profile) == (20, "default")
        assert_allclose([got["pressure"], got["flow"]], [PRESSURE, FLOW], atol=1e-6)
        return recording

    return read


TABLES = {
    "flow by its unit": text("t,paw,Virtaus (l/min),Trigger\n", "{t},{p},{lpm},0"),
    "all by their units": text("Aika [ms];Paine [cmH2O];Virtaus [L/s]\n", "{ms};{p};{f}"),
    "a leak is no flow": text("t,paw,Leak (L/min),Ademstroom (L/min)\n", "{t},{p},24,{lpm}"),
    "words for a trigger": text("t\tpaw\tflow\tTrig\n", "{t}\t{p}\t{f}", "\tPatient"),
    "prefixes": text("time,dev2/pressure,rig:flow\n", "{t},{p},{f}"),
    "units above the names": text("# Unit=ms\tUnit=cmH2O\tUnit=slm\nA\tB\tC\n", "{ms}\t{p}\t{lpm}"),
    "stamps under any name": text("Hora,paw,flow\n", "{at:%H:%M:%S.%f},{p},{f}"),
    "stamps without a header": text("", "{at:%Y-%m-%d %H:%M:%S.%f}, {p}, {f}"),
    "a last separator": text("", "{t},{p},{f},"),
    "a rate above": text("% Sampling frequency (Hz): 20\npaw,flow\n", "{p},{f}"),
    "a rate in kHz": text("Resp rate: 15\nFs = 0.02 kHz\npaw;flow\n", "{p};{f}"),
    "an interval above": text("# sample interval, 50 ms\n", "{p},{f}"),
    "a rate above labels": text("sample_rate=20\n", "paw:{p} flow:{f}"),
    "numbered settings": text("Channel 1 gain: 2\n" * 6 + "t;paw;flow\n", "{at:%T.%f};{p};{f}"),
    "markers under a header": text("t,paw,flow\n", "{t},{p},{f}", "\nBreath,1234567"),
}
LINES = {
    "two words": "Airway pressure = {p} Flow rate = {lpm:.2f} L/min",
    "bars": "P: {p}cmH2O | Q: {lpm:.2f}L/min | T: 21.5°C",
    "units in labels": "Paw [cmH2O]: {p}; Flow (L/min): {lpm:.2f}",
    "units alone": "{lpm:.2f} L/min, {p} cmH2O",
    "unknown labels": "a: {lpm:.2f} L/min b: {p} cmH2O",
    "JSON": '{{"mode":"cpap 2","ms":{ms},"data":{{"flow":{f},"pressure":"{p}"}},"ok":true}}',
    "a dict": "{{'flow': {f}, 'pressure': {p}}}",
    "a log's prefix": "[INFO] rig: pressure -> {p}, flow -> {f}",
    "no colons": "F {f} P {p}",
    "no spaces": "P{p:.2f} F{f:.3f}",
    "labels as cells": "flow,{f},pressure,{p}",
    "a list": "[{p}, {f}]",
    "a frame": "<{p},{f}>",
    "a serial plotter's": "${p} {f};",
    "colours": "\x1b[0mp:{p}\x1b[0m f:{f}\x1b[0m",
    "NULs": "\0" * 300 + "{p},{f}\0\0",
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_needs_no_option(form, read):
    read(TABLES[form])


@pytest.mark.parametrize("form", LINES)
def test_a_line_is_read_alike_live_and_saved(form, read):
    content = text("\n", LINES[form])
    decoder = TextDecoder()
    rows = np.array(decoder.feed(content.encode()))
    assert_allclose(rows[:, :2].T, [PRESSURE, FLOW], atol=1e-6)
    if form != "NULs":  # in a file, so long a run stands for data that was never written
        read(content, rate=20)


def test_decimal_commas_after_labels(read):
    read(text("", "Druck: {p}; Fluss: {f}").replace(".", ","), rate=20)


@pytest.mark.parametrize(
    "marker", ["BS, S:1234567890,", "B,1234567", "END", "2022-07-08-01-02-03.525325"]
)
def test_a_marker_takes_no_time(marker, read):
    content = text("\n", "{p}, {f}", f"\n{marker}")
    read(content, rate=20)
    assert len(TextDecoder().feed(content.encode())) == len(T)


def test_a_first_column_that_rises_is_time_though_others_are_picked(read):
    for time in ("{at:%Y-%m-%dT%H:%M:%S.%f}", "{t}"):
        read(text("", time + ",{f},{p}"), channels={"flow": "2", "pressure": "3"})


def test_a_word_processors_spaces_and_minus_signs(read):
    read(text("", "paw:\u00a0{p} flow:\u00a0{f}").replace("-", "\u2212"), rate=20)


def test_a_given_rate_beats_a_comment(read):
    read(text("# fs=50\npaw,flow\n", "{p},{f}"), rate=20)


@pytest.mark.parametrize("others", ["Virtaus,x", "A (L/min),B (L/min)"])
def test_a_trigger_does_not_hide_that_flow_is_unread(others, tmp_path, load):
    (path := tmp_path / "a.csv").write_text(text(f"t,paw,trigger,{others}\n", "{t},{p},0,{f},1"))
    with pytest.raises(InputError, match="--channel flow=NAME_OR_NUMBER"):
        load(path)
    assert load(path, channels={"flow": "none"})[0].channels == ("pressure", "trigger")


@pytest.mark.parametrize(
    ("form", "hint"),
    [
        ("{f},{p}", "--channel flow=1 --channel pressure=2"),
        ("{ms},{lpm:.1f},{p}", "--channel flow=2 --channel pressure=3"),
        ("{p},{f}", None),
        ("{f},0.05", None),  # the blower is off, and the flow's sensor has an offset
    ],
)
def test_a_board_that_sends_flow_first_gets_a_hint(form, hint):
    decoder = TextDecoder()
    decoder.feed(text("\n", form).encode())
    hints = [each.partition("give ")[2] for each in decoder.remarks if "come first" in each]
    assert hints == ([hint] if hint else [])


@pytest.mark.parametrize(("nuls", "is_whole"), [(0, False), (1, False), (12, True)])
def test_padding_shows_that_a_ports_first_line_is_whole(nuls, is_whole):
    rows = TextDecoder().feed(text("", "\0" * nuls + "{p},{f}").encode())
    assert rows == list(zip(PRESSURE, FLOW, strict=True))[not is_whole :]


def test_a_board_that_has_only_just_begun_is_not_told_that_its_lines_are_wrong():
    heard = "".join(text("", LINES["JSON"]).splitlines(keepends=True)[:9]).encode()
    assert "too few lines" in diagnose(heard, "text", 9600, ReadOptions())


def test_only_nuls_without_lines_are_blamed_on_the_baud_rate():
    assert "baud" in diagnose(bytes(500), "text", 9600, ReadOptions())
    assert "baud" not in diagnose((bytes(40) + b"hello\n") * 9, "text", 9600, ReadOptions())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("words", ["µV", "Débit", "Ösophagusdruck", 'name = "Zoë" # 5 µs\n', ""])
def test_short_texts_in_the_usual_encodings(words, encoding):
    assert decoded(words.encode(encoding)) == words
