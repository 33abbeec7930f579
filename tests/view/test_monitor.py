import json
import math
import os
import pickle
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from functools import cache
from http.client import HTTPConnection
from itertools import chain
from threading import Event as Flag
from threading import Thread
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from rtresp import Engine, InputError
from rtresp.bus import Lost, Publisher, make_keys
from rtresp.control import Command, Therapy
from rtresp.errors import RtrespError
from rtresp.messages import TOPICS, Event, Impedance, Pressure, Samples, Status
from rtresp.profile import Control
from rtresp.view import monitor_night
from rtresp.view.monitor import Monitor
from rtresp.view.monitor_history import History, Trace
from tests.signals import breathing, clock, during, noise, on, oscillated

MARKUP = "<b>bold</b> &amp; <i>so on"


def analysed(**channels):
    engine = Engine(rate=50, channels=channels, topics=TOPICS)
    return engine.push(**channels), engine.finish()


@cache
def into_an_apnea():
    """The messages of 100 s that end in an obstructive apnea, and those that close the stream."""
    t = clock(100, 50)
    apnea = during(t, 80, 101)
    return analysed(**oscillated(t, breathing(t) * ~apnea, {5: np.where(apnea, 50 - 30j, 10)}))


def history_of(messages):
    history = History()
    for message in messages:
        history.add(message)
    return history


def wait_until(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def running(work, stop):
    thread = Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()


@contextmanager
def monitoring(endpoint, port=0, **options):
    with (
        Monitor(endpoint, port, stale_after_s=0.5, **options) as monitor,
        running(monitor.run, monitor.stop),
    ):
        yield monitor


def at_work(publisher):
    done = Flag()

    def beat():
        while not done.wait(0.05):
            publisher.publish([])

    return running(beat, done.set)


def get(port, route, **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request("GET", route, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


@pytest.fixture
def endpoint(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('bus')}/bus"


@pytest.fixture
def page(browser):
    with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
        page.errors = []
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
        yield page


def test_the_curves_are_those_that_the_breath_was_graded_by():
    messages, _ = into_an_apnea()
    breaths = on(messages, "breath")
    assert len(breaths) > 15
    for shape, breath in zip(on(messages, "shape"), breaths, strict=True):
        assert shape.t == breath.t
        residual = np.abs(np.subtract(shape.fit, shape.flow))[25:75].sum()
        assert residual == pytest.approx(breath.ifl_score, abs=0.005)
        volume = np.mean(shape.flow) * breath.peak_flow * breath.ti
        assert volume == pytest.approx(breath.volume, rel=0.03)
    assert history_of(messages).snapshot()["breath"]["shape"]["fit"] == shape.fit
    assert history_of([shape, breaths[0]]).snapshot()["breath"]["shape"] is None


@pytest.mark.parametrize(("rate", "block"), [(20, 1), (25, 7), (51.2, 5000), (2000, 37)])
def test_a_trace_is_the_breathing_inside_a_band_of_the_oscillation(rate, block):
    t = clock(10, rate)
    values = (np.sin(t) + 0.5 * np.cos(2 * np.pi * 5 * t)).tolist()
    trace = Trace()
    for start in range(0, len(t), block):
        trace.add(start / rate, rate, values[start : start + block])
    shown = {name: np.array(column) for name, column in trace.series.columns(0).items()}
    assert len(shown["t"]) == 196
    assert shown["mean"] == pytest.approx(np.sin(shown["t"]), abs=0.07)
    assert shown["high"] - shown["low"] == pytest.approx(1, abs=0.25)


def test_missing_samples_and_missing_messages_break_the_line():
    holed = Samples(0, 100, {"flow": [1.0] * 200 + [None] * 100 + [1.0] * 200})
    flow = history_of([holed, Samples(8, 100, {"flow": [1.0] * 200})]).snapshot()["traces"]["flow"]
    assert flow["mean"].count(None) == 2
    assert set(flow["mean"]) == {1, None}
    assert not [t for t in flow["t"] if 2 < t < 3 or 5 < t < 8]


def test_a_long_stream_takes_no_more_room_than_a_short_one(monkeypatch):
    monkeypatch.setattr(monitor_night, "_MOST_BINS", 20)

    def size(seconds):
        history = history_of([Event(0, "leak", "open", 0, 0)])
        for t in range(1000, 1000 + seconds):
            history.add(Samples(t, 20, {"flow": [0.5] * 20}))
            history.add(Status(t, 0.1, 8, True))
            history.add(Event(t, "snore", "closed", t, t, 1))
            history.add(Event(-t, ["narrowing", "apnea"][t % 9 == 0], "closed", t, t, 1))
            history.add(Pressure(t, 8 + t % 2, f"reason {t}"))
        assert history.snapshot()["events"][0]["kind"] == "leak"
        return len(pickle.dumps(history))

    assert size(600) < 1.1 * size(150)


def test_an_event_is_not_called_open_once_its_end_may_have_been_lost():
    history = history_of([Event(1, "apnea", "open", 0, 10)])
    history.lose(Lost("event", 1, 3))
    assert history.snapshot()["events"][0]["state"] == "lost"
    assert history.snapshot()["lost"] == {"event": 3}


def test_only_its_own_routes_are_served_and_only_to_its_own_name(endpoint):
    with monitoring(endpoint) as monitor:
        assert get(monitor.port, "/", Host="localhost:8000")[0] == 200
        for host in ("elsewhere.example", "localhost.example", ""):
            assert get(monitor.port, "/state", Host=host)[0] == 403
        for route in ("/monitor.html", "/../monitor.py", "/assets/"):
            assert get(monitor.port, route)[0] == 404
        with pytest.raises(InputError, match="choose another with --port"):
            Monitor(endpoint, monitor.port)


def test_keys_admit_it_and_unreadable_messages_are_counted(tmp_path):
    make_keys(tmp_path / "keys")
    with Publisher("tcp://127.0.0.1:*", keys=tmp_path / "keys") as publisher:
        with monitoring(publisher.endpoint, keys=tmp_path / "keys") as monitor:
            bad = [Pressure(1, math.nan, ""), Samples(0, 0, {}), Impedance("soon", 5, 1, 0)]
            publisher.publish([*bad, Status(2, 0.1, 8, True)])
            wait_until(lambda: monitor.state()["now"] == 2)
            assert monitor.state()["link"]["unreadable"] == 3
        with Monitor(publisher.endpoint) as keyless, pytest.raises(RtrespError, match="--keys"):
            keyless.run()


def test_the_command_prints_its_url_stays_light_and_stops_cleanly(endpoint, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "rtresp", "monitor", "--bus", endpoint]
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(
            [*command, "--port", "0", "--open"],
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=os.environ | {"BROWSER": "echo opened %s"},
        ) as child,
    ):
        try:
            url = child.stdout.readline()
            assert child.stdout.readline() == f"opened {url}"
            _, state = get(urlsplit(url).port, "/state")
        finally:
            child.terminate()
    assert child.returncode == 0
    assert json.loads(state)["link"]["condition"] == "waiting"
    imported = {line.split()[-1] for line in (tmp_path / "log").read_text().splitlines()}
    assert "zmq" in imported
    assert not imported & {"numpy", "scipy", "numba", "plotly"}


def test_the_page_follows_engines_and_monitors_as_they_come_and_go(page, endpoint):
    condition, traces = page.locator("#condition"), page.locator("#traces")
    messages, ending = into_an_apnea()
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with monitoring(endpoint) as monitor:
        page.goto(monitor.url)
        expect(condition).to_have_text("No engine")

        with Publisher(endpoint) as publisher:
            with at_work(publisher):
                publisher.publish(messages)
                publisher.publish([Status(100, 0.25, 8, True, 12, 3, ["clipped"], 9)])
                publisher.publish([Event(99, MARKUP, "closed", 50, 60, 10)])
                publisher.publish([Pressure(100, 9.5, MARKUP)])
                expect(page.locator("#target")).to_contain_text(f"9.5 cmH₂O0:01:40 · {MARKUP}")
                expect(condition).to_have_text("Fault: clipped")
                expect(page.locator("#now")).to_contain_text("Obstructive apnea")
                expect(page.locator("#leak")).to_contain_text("15.0 L/min")
                expect(page.locator("#health")).to_contain_text("clippedBad frames3Lost samples12")
                expect(page.locator("#events")).to_contain_text(MARKUP)
                expect(traces).to_contain_text(MARKUP)
                expect(traces.locator(".point")).to_have_count(
                    sum(point.t > 40 for point in on(messages, "change_point"))
                )
                fit = page.evaluate("document.getElementById('shape').data[1].y")
                peak = on(messages, "breath")[-1].peak_flow
                assert fit == pytest.approx(np.multiply(on(messages, "shape")[-1].fit, peak))
            expect(condition).to_have_text("Stale")
            expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

        with Publisher(endpoint) as publisher, at_work(publisher):
            expect(condition).to_have_text("Starting")
            publisher.publish([Status(1, 0, 8, True)])
            expect(page.locator("#now")).to_contain_text("No event")
            expect(page.locator("#events")).to_have_text("None yet")
            publisher.publish(on(ending, "summary"))
            expect(condition).to_have_text("Ended")
        assert page.errors == []

    expect(condition).to_have_text("Monitor gone")
    with monitoring(endpoint, monitor.port):
        expect(condition).to_have_text("No engine")
    assert [error for error in page.errors if "net::ERR_" not in error] == []
    assert all(url.startswith(monitor.url) for url in asked)


def test_a_new_page_has_the_last_minute_of_whatever_the_rig_measures(page, endpoint):
    t = clock(90, 50)
    pump = np.sin(2 * np.pi * 5 * t)
    titles = page.locator("#traces tspan[style*=bold]")
    with monitoring(endpoint) as monitor:
        with Publisher(endpoint) as publisher:
            publisher.publish(chain(*analysed(flow=breathing(t))))
            wait_until(lambda: monitor.state()["summary"])
        page.goto(monitor.url)
        expect(titles).to_have_text(["Flow", "Leak"])
        times = page.evaluate("document.getElementById('traces').data[1].x")
        assert times[0] <= 30
        assert times[-1] > 89.5

        with Publisher(endpoint) as publisher:
            publisher.publish(chain(*analysed(pressure=8 + pump, trigger=pump)))
            expect(titles).to_have_text(["Pressure", "Modulus", "Phase"])
            expect(page.locator("#grades")).to_have_text("No flow signal")
        assert page.errors == []


def steered(therapy, seconds, target=None):
    """What an engine publishes in these seconds, with a controller that asks for `target`."""
    for t in seconds:
        yield therapy.pass_on(Status(t, 0, 8, True))
        if target:
            therapy.submit(Command(t, target, "obstructive apnea"))
        yield from filter(None, [therapy.step()])


def alarms_after(messages):
    return [each["name"] for each in history_of(messages).snapshot()["alarms"]]


@pytest.mark.parametrize(("when_silent", "target"), [("safe", 4), ("safe", 7), ("hold", 7)])
def test_a_silence_is_an_alarm_even_if_nothing_moves_or_the_monitor_is_late(when_silent, target):
    therapy = Therapy(Control(when_silent=when_silent))
    assert alarms_after(steered(therapy, range(1, 10), target)) == []
    assert alarms_after(steered(therapy, range(10, 12))) == ["Controller silent"]
    list(steered(therapy, range(12, 60)))
    late = list(steered(therapy, range(60, 65)))
    assert alarms_after(late) == ["Controller silent"]
    assert alarms_after([*late, *steered(therapy, [65], therapy.target)]) == []


def test_a_blower_that_stays_off_its_target_is_an_alarm_and_one_that_lags_is_not():
    def seconds(target, **told):
        values = [{name: f(t) for name, f in told.items()} for t in range(12)]
        return [Status(t + 1, 0, 8, True, target=target(t), **values[t]) for t in range(12)]

    astray = ["Blower off its target"]
    assert alarms_after(seconds(lambda t: 6 + t, board_pressure=lambda t: 4 + t)) == []
    assert alarms_after(seconds(lambda t: 8, commanded=lambda t: 5)) == astray
    capped = seconds(lambda t: 8, commanded=lambda t: 8, board_pressure=lambda t: 6)
    assert alarms_after(capped) == astray
    assert alarms_after(seconds(lambda t: 5, board_pressure=lambda t: 6)) == astray


def test_a_brief_fault_stays_long_enough_to_be_read_and_leaves_a_mark():
    seconds = [Status(t, 0, 8, True, faults=["new_fault"] * (t == 3)) for t in range(1, 12)]
    assert alarms_after(seconds[:7]) == ["Fault: new fault"]
    assert alarms_after(seconds) == []
    (marks,) = history_of(seconds).snapshot()["night"]["events"]
    assert (marks["kind"], marks["spans"]) == ("alarm", [(2, 7)])


def test_the_ahi_so_far_is_the_engines():
    t = clock(400, 50)
    flow = breathing(t) * ~(during(t, 80, 100) | during(t, 300, 315)) + noise(t)
    messages, ending = analysed(flow=np.where(during(t, 150, 210), np.nan, flow))
    (summary,) = on(ending, "summary")
    assert (summary.counts["apnea"], summary.counts["signal_loss"]) == (2, 1)
    warnings = [Event(1000 + i, "narrowing", "closed", i, i, 3) for i in range(200)]
    shown = history_of([*messages, *warnings]).snapshot()
    assert shown["night"]["ahi"] == pytest.approx(summary.ahi, rel=0.005)
    assert [each["kind"] for each in shown["events"]].count("apnea") == 2

    in_the_gap = [each for each in messages if getattr(each, "detected_at", each.t) <= 200]
    assert history_of(in_the_gap).snapshot()["night"]["usable_s"] == pytest.approx(150, abs=1)
    late = history_of(each for each in messages if each.t > 250).snapshot()["night"]
    assert (late["since"], late["ahi"]) == (250, pytest.approx(3600 / 150))


def test_a_whole_night_keeps_its_pressure_and_the_reasons():
    orders = {3600: (9, "snore"), 3601: (10, "snore"), 9000: (11, "snore"), 20_000: (7, "calm")}
    history, target = History(), 8
    for t in range(1, 8 * 3600):
        history.add(Status(t, 0, target - 0.5, True, target=target))
        if t in orders:
            history.add(Pressure(t, *orders[t]))
            target = orders[t][0]
    night = history.snapshot()["night"]
    assert 300 <= len(night["t"]) <= 601
    for name, droop in (("target", 0), ("pressure", 0.5)):
        levels = np.interp([1000, 5000, 15_000, 28_000], night["t"], night[name])
        assert list(levels + droop) == [8, 10, 11, 7]
    changes = [(each["t"], each["before"], each["after"]) for each in night["changes"]]
    assert changes == [(3600, 8, 10), (9000, 10, 11), (20_000, 11, 7)]
    assert night["moved"] == {"snore": 3, "calm": -4}


def test_a_pause_holds_the_plots_but_no_alarm(page, endpoint):
    condition, alarms, target = map(page.locator, ["#condition", "#alarms", "#target b"])
    therapy = Therapy(Control())
    with monitoring(endpoint) as monitor, Publisher(endpoint) as publisher, at_work(publisher):
        page.goto(monitor.url)
        publisher.publish(steered(therapy, range(1, 11), 7))
        expect(page.locator("#changes")).to_have_text("0:00:01obstructive apnea4.0 → 7.0")
        expect(condition).to_have_text("Live")
        expect(alarms).to_be_hidden()

        page.keyboard.press("Space")
        publisher.publish(steered(therapy, range(11, 30)))
        publisher.publish([Status(30, 0, 4, True, board_pressure=4, watchdog="fallback")])
        expect(alarms.locator("b")).to_have_text(["Controller silent", "Board in fallback"])
        page.mouse.wheel(0, 2000)
        expect(alarms).to_be_in_viewport(ratio=1)
        red = alarms.evaluate("banner => getComputedStyle(banner).backgroundColor")
        expect(condition).to_have_css("background-color", red)
        expect(page).to_have_title("Controller silent · rtresp monitor")
        expect(target).to_have_text("7.0 cmH₂O")

        page.get_by_role("button", name="Paused at 0:00:10").click()
        expect(target).to_have_text("4.0 cmH₂O")
        expect(page.locator("#health")).to_contain_text("4.0 cmH₂O, fallback")
        publisher.publish(steered(therapy, range(31, 40), 4))
        expect(condition).to_have_text("Live")
        expect(alarms).to_be_hidden()
        expect(page.locator("#night")).to_contain_text("alarm")
        assert page.errors == []


def test_the_page_has_the_reports_units_and_colours_and_a_row_for_narrowing(page, endpoint):
    messages, _ = into_an_apnea()
    hypopnea = Event(50, "hypopnea", "closed", 45, 60, 12, "central")
    warnings = [Event(60 + t, "narrowing", "closed", t, t, 3) for t in (70, 76, 82)]
    with monitoring(endpoint) as monitor, Publisher(endpoint) as publisher, at_work(publisher):
        page.goto(monitor.url)
        publisher.publish([*messages, hypopnea, *warnings, Status(100, 0.25, 8, True)])
        expect(page.locator("#leak b")).to_have_text("15.0 L/min")
        expect(page.locator("#counts")).to_have_text("Central hypopnea 1Narrowing 3")
        expect(page.locator("#ahi b")).to_have_text("36.0")
        expect(page.locator("#traces")).to_contain_text("Narrowing")
        expect(page.locator("#events")).not_to_contain_text("Narrowing")
        expect(page.locator("#grades")).to_contain_text("Flow limitation index")
        assert not re.search(r"grade|of 2", page.locator("body").inner_text())

        plot = page.evaluate("(({data, layout}) => ({data, layout}))(window.traces)")
        *_, phase, _, leak = plot["data"]
        assert phase["y"][-1] == pytest.approx(np.angle(50 - 30j, deg=True), abs=2)
        assert leak["y"][-1] == 15
        shapes = plot["layout"]["shapes"]
        central = page.evaluate("getComputedStyle(document.body).getPropertyValue('--central')")
        assert {each["fillcolor"] for each in shapes if each["x0"] == 45} == {central}
        narrowings = [each for each in shapes if each.get("name") == "narrowing"]
        assert [each["x0"] for each in narrowings] == pytest.approx([80, 70, 76, 82], abs=0.5)
        above_the_signals = plot["layout"]["yaxis"]["domain"][1]
        assert all(above_the_signals < each["y0"] < each["y1"] < 1 for each in narrowings)
        assert page.errors == []
