"""The size of an eight-hour report, its cost to a replay, and how soon it opens. Run with -s."""

import time

import numpy as np
import pytest

from rtresp import Profile
from rtresp.live import Runner
from rtresp.setup import Setup
from rtresp.view.report import Reference, Report
from simulators import open_simulation
from tests.view.conftest import browser  # noqa: F401

SUMMARY = frozenset({"summary"})


class Stored:
    """A simulated night from memory, each sample `repeats` times over."""

    def __init__(self, simulation, chunks, repeats):
        self.rate, self.channels = simulation.rate * repeats, simulation.channels
        self._chunks, self._repeats = chunks, repeats

    def chunks(self, size):
        for chunk in self._chunks:
            yield {name: np.repeat(values, self._repeats) for name, values in chunk.items()}


@pytest.fixture(scope="module")
def night():
    """Untreated, so that there are many events to draw."""
    simulation = open_simulation("severe", duration_s=8 * 3600)
    return simulation, list(simulation.chunks(32_768))


def cpu_seconds(source, setup, take):
    with Runner(source, setup) as runner:
        began = time.process_time()
        for messages in runner:
            take(messages)
        return time.process_time() - began


@pytest.mark.parametrize("repeats", [1, 10], ids=["200 Hz", "2000 Hz"])
def test_eight_hours_with_both_carriers(night, repeats, browser, tmp_path):  # noqa: F811
    simulation, path = night[0], tmp_path / "night.html"
    source = Stored(*night, repeats)
    setup = Setup(Profile().updated(simulation.settings), source.rate, source.channels)
    plain_s = cpu_seconds(source, Setup(setup.profile, setup.rate, setup.channels, SUMMARY), len)

    report = Report(source, setup)
    reported_s = cpu_seconds(report.source, setup, report.add)
    began = time.process_time()
    report.write(path, "severe", reference=Reference("truth", simulation.truth()))
    reported_s += time.process_time() - began

    openings, page_cpu = [], []
    for _ in range(3):
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable")
        began = time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        openings.append(time.perf_counter() - began)
        metrics = devtools.send("Performance.getMetrics")["metrics"]
        page_cpu += [each["value"] for each in metrics if each["name"] == "ProcessTime"]
        events, carriers = page.evaluate("[events.length, carriers.length]")
        page.close()

    megabytes, opening_s = path.stat().st_size / 1e6, np.median(openings)
    print(
        f"\n{source.rate:g} Hz, {events} events: {megabytes:.1f} MB, opens in {opening_s:.2f} s "
        f"({np.median(page_cpu):.2f} s of the page's CPU time); "
        f"CPU time {plain_s:.2f} s without the report and {reported_s:.2f} s with it"
    )
    assert carriers == 2
    assert megabytes < 15
