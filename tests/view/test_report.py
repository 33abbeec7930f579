import base64
import csv
import json
import re
import sys
import zlib

import numpy as np
import pytest

from rtresp.cli import main
from rtresp.view.report_page import packed

MARKUP = '</script><img src=x onerror="document.title=1"><!--<b>$title'
T = np.arange(400 * 25) / 25
NOISE = np.random.default_rng(0).normal(0, 0.003, len(T))
FLOW = np.where((T > 100) & (T < 125), 0, 0.5 * np.sin(1.6 * T)) + NOISE
PRESSURE = 8 + 0.1 * np.sin(T)


def rtresp(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(each) for each in arguments])
    return ended.value.code


def table(path, **channels):
    rows = np.column_stack([T, *channels.values()])
    np.savetxt(path, rows, "%.4f", ",", header=",".join(["time (s)", *channels]), comments="")
    return path


def data_of(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text())[1])


def unpacked(text):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(3, -1)
    return np.pad(planes, ((1, 0), (0, 0))).T.copy().view("<f4").ravel()


def trace(night, name):
    found = night["traces"][name]
    values = unpacked(found["packed"])
    return found["t"] + np.arange(len(values)) / found["rate"], values


@pytest.fixture
def out(tmp_path):
    return tmp_path / "night.html"


@pytest.fixture
def report(out):
    def make(*arguments):
        assert rtresp(*arguments, "--report", out) == 0
        return data_of(out)

    return make


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """An apnea at 100 s, nothing from 200 s to 320 s, and annotations beside it."""
    path = tmp_path_factory.mktemp("report") / "<b>night&amp;<img src=x>.csv"
    gap = np.where((T >= 200) & (T < 320), np.nan, 0)
    table(path, pressure=PRESSURE + gap, flow=FLOW + gap)
    with path.with_suffix(".events.csv").open("w", newline="") as file:
        rows = [(101, 23, f"Apnea {MARKUP}"), (30, 5, MARKUP), (900, 10, "Hypopnea")]
        csv.writer(file).writerows([("onset", "duration", "text"), *rows])
    return path


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(viewport={"width": 1200, "height": 800})


@pytest.fixture
def visit(tab):
    """Opens a report, and fails the test if the page complains or asks for anything."""
    trouble = []
    listeners = {
        "console": lambda message: trouble.append(message.text),
        "pageerror": lambda error: trouble.append(str(error)),
        "request": lambda request: request.is_navigation_request() or trouble.append(request.url),
    }

    def opened(path):
        tab.goto(path.as_uri())
        tab.wait_for_selector("body[data-ready]")
        return tab

    for name, listener in listeners.items():
        tab.on(name, listener)
    yield opened
    for name, listener in listeners.items():
        tab.remove_listener(name, listener)
    assert not trouble


def drawn(page, name):
    x, y = page.evaluate("n => plot.data.filter(d => d.name == n).map(d => [d.x, d.y])[0]", name)
    return np.array(x, float), np.array(y, float)


def test_packing_keeps_gaps_and_every_scale():
    values = np.array([0, np.nan, -1e-7, 0.3, -np.nan, 4e9], np.float32)
    np.testing.assert_allclose(unpacked(packed(values)), values, rtol=1 / 4096)


def test_the_flow_is_on_time_and_a_gap_stays_a_gap(report, recording):
    night = report("replay", recording)
    t, flow = trace(night, "flow")
    steady = (t > 40) & (t < 95)
    np.testing.assert_allclose(flow[steady], 0.5 * np.sin(1.6 * t[steady]), atol=0.02)
    for name in ("flow", "pressure"):
        t, values = trace(night, name)
        assert np.isnan(values[(t > 201) & (t < 319)]).all()
    assert night["levels"]["pressure"][0] == pytest.approx(8, abs=0.1)
    assert night["notes"] == ["Reference annotations outside this time, not shown: 1."]


def test_a_reader_zooms_from_the_night_to_a_breath(report, recording, out, visit):
    report("replay", recording)
    page = visit(out)
    assert page.inner_text("h1") == str(recording)
    assert page.locator("#events .name", has_text=MARKUP).count() == 2
    assert page.locator("img, #events b").count() == 0
    assert "30% of the time had no usable signal" in page.inner_text("#warnings")
    assert "AHI" in page.inner_text(".doubtful")
    assert "Not a medical device" in page.inner_text("header")
    x, y = drawn(page, "flow")
    assert np.nanmax(y) > 0.45
    assert not ((x > 202) & (x < 318)).any()

    page.locator("#events button", has_text=f"Apnea {MARKUP}").dispatch_event("click")
    assert page.inner_text("#range") == "0:00:52 to 0:02:52"
    box = page.locator("#plot").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 300)
    page.mouse.down()
    page.mouse.move(box["x"] + 260, box["y"] + 300, steps=2)
    page.mouse.up()
    page.wait_for_function("() => view[1] - view[0] < 15")
    x, y = drawn(page, "flow")
    np.testing.assert_allclose(np.diff(x), 0.05)
    np.testing.assert_allclose(y, 0.5 * np.sin(1.6 * x), atol=0.02)
    assert page.locator("#plot .textpoint").count() >= 2  # the breaths' grades

    page.locator("#whole").dispatch_event("click")
    assert page.inner_text("#range") == "0:00:00 to 0:06:40"
    page.mouse.click(box["x"] + 130 + (box["width"] - 140) * 112 / 400, box["y"] + 22)
    assert MARKUP in page.inner_text("[aria-current]")
    page.select_option("#filter", "Reference only")
    assert page.locator("#events button").count() == 2


def test_a_treated_night_and_its_log(report, out, tmp_path, visit, capsys):
    log = tmp_path / "night.mcap"
    options = ("--duration", 150, "--control", "--jsonl", "--topics", "impedance")
    night = report("replay", "sim:scripted", *options, "--record", log)
    assert night["reference"]["name"] == "the simulator's truth"
    assert night["change_points"]
    said = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    times, moduli = np.array([(m["t"], m["modulus"]) for m in said if m["hz"] == 20]).T
    t, modulus = trace(night, "modulus 20")
    np.testing.assert_allclose(t[~np.isnan(modulus)], times, atol=1e-3)
    np.testing.assert_allclose(modulus[~np.isnan(modulus)], moduli, rtol=1e-3)

    again = report("replay", log)  # over the earlier report
    assert again["traces"]["target"] == night["traces"]["target"]
    assert again["reference"]["name"] == "the recorded run"
    page = visit(out)
    assert page.inner_text("#warnings") == ""
    assert page.inner_text("#range").startswith(again["start"][-8:])
    assert len(drawn(page, "phase 5")[0])


def test_a_live_run_gives_the_same_report(report, recording, tmp_path_factory):
    bus = f"ipc://{tmp_path_factory.mktemp('bus')}/s"
    live = report("run", recording, "--speed", "max", "--bus", bus, "--duration", 150)
    assert live == report("replay", recording, "--duration", 150, "--block", 7)
    assert 149 < trace(live, "flow")[0][-1] <= 150


def test_the_demo_ends_by_naming_its_report(report, out, capsys):
    night = report("demo", "--scenario", "scripted", "--duration", 30)
    assert "target" in night["traces"]
    assert capsys.readouterr().err.endswith(f"{out}\n")


def test_uncalibrated_flow_alone(report, tmp_path):
    path = table(tmp_path / "a.csv", flow=FLOW * 3000)
    night = report("replay", path, "--profile", "uncalibrated")
    assert list(night["traces"]) == ["flow"]
    assert (night["calibrated"], night["levels"], night["reference"]) == (False, {}, None)


def test_pressure_alone(report, tmp_path, out, visit):
    pump = np.sin(2 * np.pi * 5 * T)
    report("replay", table(tmp_path / "a.csv", pressure=PRESSURE + pump / 2 + NOISE, trigger=pump))
    page = visit(out)
    assert page.evaluate("panels.map(p => p.title)") == ["Pressure", "Modulus", "Phase"]
    assert np.nanmedian(drawn(page, "modulus 5")[1]) == pytest.approx(0.5, abs=0.05)


def test_no_signal_is_no_clean_night(report, tmp_path, out, visit):
    report("replay", table(tmp_path / "a.csv", flow=FLOW * np.nan))
    page = visit(out)
    assert "not a clean night" in page.inner_text("#warnings")
    assert "not known" in page.inner_text(".doubtful")
    assert "0" not in page.inner_text("#counts")


def test_a_real_night_has_its_clock_and_the_machines_events(report, real_data):
    night = report("replay", real_data / "resmed/card-b/DATALOG/20010103")
    assert night["start"] == "2001-01-04T00:07:15"
    assert [event["text"] for event in night["reference"]["events"]] == ["Obstructive Apnea"]


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--report mine.html", "is not a report"),
        ("--report .", "is not a report"),
        ("--report night.edf", "ends in .html"),
        ("--report nowhere/a.html", "cannot write"),
        ("--report a.html --record a.html", "a file each"),
        ("--report a.html --reference nothing.csv", "nothing.csv"),
        ("--reference mine.html", "give --report"),
    ],
)
def test_bad_options_fail_before_the_analysis(
    options, problem, recording, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.html").write_text("mine")
    assert rtresp("replay", recording, "--jsonl", *options.split()) == 2
    printed, error = capsys.readouterr()
    assert (printed, error.count("\n")) == ("", 1)
    assert problem in error
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_without_the_extra(out, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "plotly", None)
    assert rtresp("demo", "--report", out) == 2
    assert "`view` extra" in capsys.readouterr().err
    assert rtresp("demo", "--scenario", "scripted", "--duration", 5) == 0
    assert "--report" in capsys.readouterr().out
