"""The size and cost of a night's report and of a year's, and how soon they open. Run with -s."""

import resource
import shutil
import subprocess
import sys
import time
from datetime import date, datetime, timedelta
from itertools import cycle

import numpy as np
import pytest

from rtresp import Profile
from rtresp.live import Runner
from rtresp.setup import Setup
from rtresp.view.report import Reference, Report
from simulators import open_simulation
from tests.conftest import real_data  # noqa: F401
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


def opened(chromium, path, question):
    """Seconds until the page is ready and of its CPU time, as medians of three, and an answer."""
    openings, page_cpu = [], []
    for _ in range(3):
        with chromium.new_page(viewport={"width": 1440, "height": 900}) as page:
            devtools = page.context.new_cdp_session(page)
            devtools.send("Performance.enable")
            began = time.perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            openings.append(time.perf_counter() - began)
            metrics = devtools.send("Performance.getMetrics")["metrics"]
            page_cpu += [each["value"] for each in metrics if each["name"] == "ProcessTime"]
            answer = page.evaluate(question)
    return np.median(openings), np.median(page_cpu), answer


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

    opening_s, page_cpu_s, (events, carriers) = opened(
        browser, path, "[events.length, carriers.length]"
    )
    megabytes = path.stat().st_size / 1e6
    print(
        f"\n{source.rate:g} Hz, {events} events: {megabytes:.1f} MB, opens in {opening_s:.2f} s "
        f"({page_cpu_s:.2f} s of the page's CPU time); "
        f"CPU time {plain_s:.2f} s without the report and {reported_s:.2f} s with it"
    )
    assert carriers == 2
    assert megabytes < 15


def copy_night(folder, card, day):
    """A real night under another date, in its files' names and headers."""
    shift = day - date.fromisoformat(folder.name)
    (copy := card / "DATALOG" / f"{day:%Y%m%d}").mkdir(parents=True)
    for path in folder.glob("*.edf"):
        content = bytearray(path.read_bytes())
        was = datetime.strptime(content[168:176].decode(), "%d.%m.%y")
        old, new = (f"{each:%d-%b-%Y}".upper().encode() for each in (was, was + shift))
        content[88:168] = content[88:168].replace(old, new)
        content[168:176] = f"{was + shift:%d.%m.%y}".encode()
        named = date.fromisoformat(path.name[:8]) + shift
        (copy / f"{named:%Y%m%d}{path.name[8:]}").write_bytes(content)


@pytest.mark.timeout(1800)
def test_a_year_on_a_card(real_data, browser, tmp_path):  # noqa: F811
    card, path = tmp_path / "card", tmp_path / "card.html"
    real = sorted(real_data.glob("resmed/card-[abde]/DATALOG/*"))
    long = [each for each in real if sum(f.stat().st_size for f in each.iterdir()) > 2e6]
    for day, folder in zip(range(365), cycle(long)):
        copy_night(folder, card, date(2023, 1, 1) + timedelta(days=day))

    def batch_cpu_s():
        command = [sys.executable, "-m", "rtresp", "batch", card, "--report", path, "--jobs", "1"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    def megabytes(folder):
        return sum(each.stat().st_size for each in folder.rglob("*.*")) / 1e6

    first_s, again_s, card_mb = batch_cpu_s(), batch_cpu_s(), megabytes(card)
    shutil.rmtree(card)
    opening_s, page_cpu_s, hours = opened(browser, path, "chosen().calendar.whole.hours")
    pages = list(tmp_path.glob("card-nights/*.html"))
    largest = max(pages, key=lambda each: each.stat().st_size)
    print(
        f"\n365 nights of {hours:.1f} h, {card_mb:.0f} MB: CPU time {first_s:.0f} s, and "
        f"{again_s:.1f} s to resume. The overview has {path.stat().st_size / 1e6:.2f} MB and opens "
        f"in {opening_s:.2f} s ({page_cpu_s:.2f} s of CPU time). The nights have "
        f"{megabytes(largest.parent):.0f} MB; the largest has {largest.stat().st_size / 1e6:.1f} "
        f"MB and opens in {opened(browser, largest, '0')[0]:.2f} s"
    )
    assert len(pages) == 365
    assert megabytes(largest.parent) < card_mb / 2
