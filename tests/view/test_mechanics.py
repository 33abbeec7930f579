"""Mechanics and advice, in every view that shows them."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from rtresp import analyse
from rtresp.advice import ADVICE
from rtresp.batch import workers
from rtresp.bus import Publisher
from rtresp.cli.summary import Adviser
from rtresp.messages import Breath, Mechanics, Status
from rtresp.view.report_mechanics import MechanicsTraces
from tests.view.pages import add_session, data_of, unpacked, visiting  # noqa: F401
from tests.view.streams import history_of
from tests.view.test_monitor import at_work, endpoint, monitoring, page  # noqa: F401

COPD, CHOKED = "sim:copd:mask:0", ADVICE["expiratory_flow_limitation"]
BREATHS = [
    Mechanics(10, 20, 7, 1, 7, 1),
    Mechanics(10, 5, 9, -1, 12, -6, True),
    Breath(10, 12, 1.5, 0.5, 0.4, 1, 0, 0, te=2),
    Mechanics(14, 5, 8, -2, None, None),
    Breath(14, 16, 1, 0.5, 0.4, 1, 0, 0, te=2.5),
]


def advised(t, *names):
    return Status(t, 0, 8, True, advice=list(names))


def test_a_value_holds_for_its_own_breath_and_nowhere_else():
    gathered = MechanicsTraces()
    for each in (
        *BREATHS,
        Mechanics(35, 5, 6, -1, 11, -2),
        Breath(35, 37, 2, 1, 1, 1, 0, 0, te=20),
    ):
        (gathered.add if isinstance(each, Mechanics) else gathered.add_breath)(each)
    traces = gathered.traces(40)
    at = [round(t * traces["efl"].rate) for t in (7, 9, 11, 13, 16, 33, 36)]
    np.testing.assert_equal(traces["r_insp"].values[at], [np.nan, 9, 9, 8, np.nan, np.nan, 6])
    np.testing.assert_equal(
        traces["x_exp"].values[at], [np.nan, -6, -6, np.nan, -2, np.nan, np.nan]
    )
    np.testing.assert_equal(traces["efl"].values[at], [np.nan, 1, 1, *[np.nan] * 4])


def test_the_table_and_the_report_show_limited_expiration(tmp_path, visit):
    night = analyse(COPD, duration=400)
    table = night.mechanics[night.mechanics.hz == 5]
    assert len(table) > 0.9 * len(night.breaths)
    assert np.nanmedian(table.x_insp - table.x_exp) > 2.8
    assert night.warnings[0].startswith(CHOKED)
    data = data_of(path := night.report(tmp_path / "night.html"))
    for name in ("r_insp", "x_insp", "r_exp", "x_exp"):
        shown = np.nanmedian(unpacked(data["traces"][name]))
        assert shown == pytest.approx(np.nanmedian(table[name]), abs=0.3)
    tab = visit(path)
    expect(tab.locator("#plot")).to_contain_text("Reactance, 5 Hz")
    expect(tab.locator("#legend")).to_contain_text("expiratory flow limitation")
    expect(tab.locator(".advice")).to_contain_text(CHOKED)
    expect(tab.locator(".doubtful, .alert")).to_have_count(1)  # the AHI of so short a time
    assert data["warnings"] == []


def test_nothing_is_drawn_where_nothing_was_measured(tmp_path, visit):
    night = analyse(add_session(tmp_path / "card", datetime(2023, 5, 6, 23)))
    assert (len(night.mechanics), len(night.breaths) > 30) == (0, True)
    tab = visit(night.report(tmp_path / "night.html"))
    expect(tab.locator("#plot")).to_contain_text("Flow")
    expect(tab.locator("#plot")).not_to_contain_text("Resistance")
    expect(tab.locator(".advice")).to_have_count(0)


def test_the_commands_give_the_advice(rtresp, tmp_path, monkeypatch, endpoint):  # noqa: F811
    monkeypatch.setattr(workers, "on_cores", lambda task, nights, *_: (task(n) for n in nights))
    log = Path(tmp_path, "night.mcap")
    options = "--duration", 400, "--speed", "max", "--bus", endpoint, "--record", log
    _, printed, said = rtresp("run", COPD, *options)
    assert (printed.count(CHOKED), said.count(CHOKED)) == (1, 1)
    assert CHOKED in rtresp("replay", log, "--jsonl")[2]
    (row,) = csv.DictReader(rtresp("batch", log)[1].splitlines())
    assert CHOKED in row["warnings"]


def test_advice_that_comes_back_is_not_warned_of_again(caplog):
    names = [], ["blocked_nose"], [], ["narrow_expiration", "blocked_nose"]
    Adviser().add(advised(t, *each) for t, each in enumerate(names))
    assert caplog.messages == [
        f"at 0:00:01: {ADVICE['blocked_nose']}.",
        f"at 0:00:03: {ADVICE['narrow_expiration']}.",
    ]


def test_the_monitor_forgets_mechanics_after_a_minute():
    assert [each["r_insp"] for each in history_of(BREATHS).snapshot()["mechanics"]] == [9, 8]
    assert history_of([*BREATHS, advised(80)]).snapshot()["mechanics"] == []


def test_the_monitor_draws_each_phase_and_gives_advice_while_it_holds(page, endpoint):  # noqa: F811
    advice, plot = page.locator("#advice"), "document.getElementById('traces')"
    with monitoring(endpoint) as monitor, Publisher(endpoint) as publisher, at_work(publisher):
        page.goto(monitor.url)
        publisher.publish([*BREATHS, advised(16, "blocked_nose")])
        publisher.publish([advised(17, "blocked_nose", "of_a_later_release")])
        expect(advice).to_contain_text("Of a later release. Since 0:00:17.")
        expect(advice).to_contain_text(f"{ADVICE['blocked_nose']}. Since 0:00:16.")
        line = page.evaluate(f"{plot}.data.find(each => each.name === 'x_exp')")
        assert (line["x"][:2], line["y"]) == ([8, 10], [-6, -6, *[None] * 4])
        shaded = page.evaluate(f"{plot}.layout.shapes.filter(each => each.name === 'efl')")
        assert [(each["x0"], each["x1"]) for each in shaded] == [(8, 10)]
        publisher.publish([advised(18)])
        expect(advice).to_be_hidden()
        assert page.errors == []
