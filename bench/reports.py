"""The size and cost of a night's report and of a year's, and how soon they open."""

import os
import shutil
import subprocess
import sys
import time
from datetime import date, datetime, timedelta
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import sync_playwright

from bench.real_nights import CARDS, studied_nights
from bench.study import MissedError, UnavailableError, table
from rtresp import Profile
from rtresp.live import Runner
from rtresp.setup import Setup
from rtresp.view.report import Reference, Report
from simulators import open_simulation
from tests.view.conftest import QUIET


class Stored:
    """A simulated night from memory, each sample `repeats` times over."""

    def __init__(self, simulation, chunks, repeats):
        self.rate, self.channels = simulation.rate * repeats, simulation.channels
        self._chunks, self._repeats = chunks, repeats

    def chunks(self, size):
        for chunk in self._chunks:
            yield {name: np.repeat(values, self._repeats) for name, values in chunk.items()}


def cpu_s():
    return sum(os.times()[:4])


def megabytes(*paths):
    return sum(path.stat().st_size for path in paths) / 1e6


def opening_s(chromium, path, rounds):
    """The median time until the page is ready."""
    seconds = []
    for _ in range(rounds):
        with chromium.new_page(viewport={"width": 1440, "height": 900}) as page:
            began = time.perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            seconds.append(time.perf_counter() - began)
    return np.median(seconds)


def nights(folder, hours):
    """Yields a name, a page and its CPU time. Untreated, so that there are many events to draw."""
    simulation = open_simulation("severe", duration_s=hours * 3600)
    chunks = list(simulation.chunks(32_768))
    for repeats in (1, 10):
        source, path = Stored(simulation, chunks, repeats), folder / f"{repeats}.html"
        setup = Setup(Profile().updated(simulation.settings), source.rate, source.channels)
        report = Report(source, setup)
        with Runner(report.source, setup) as runner:
            began_s = cpu_s()
            for messages in runner:
                report.add(messages)
        report.write(path, "severe", reference=Reference("truth", simulation.truth()))
        if megabytes(path) > 15:
            raise MissedError(f"a night's report has {megabytes(path):.0f} MB")
        yield f"{hours:g} h at {source.rate:,g} Hz", path, f"{cpu_s() - began_s:.1f} s"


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


def overview(folder, days):
    """The same for a card of real nights, repeated under new dates."""
    card, path = folder / "card", folder / "card.html"
    real = sorted(CARDS.glob("card-[abde]/DATALOG/*"))
    long = [each for each in real if megabytes(*each.iterdir()) > 2]
    for day, night in zip(range(days), cycle(long)):
        copy_night(night, card, date(2023, 1, 1) + timedelta(days=day))

    def batch_cpu_s():
        command = [sys.executable, "-m", "rtresp", "batch", card, "--report", path, "--jobs", "1"]
        began_s = cpu_s()
        subprocess.run(command, check=True, capture_output=True)
        return cpu_s() - began_s

    cost = f"{batch_cpu_s():.0f} s, and {batch_cpu_s():.1f} s to resume"
    pages = list(folder.glob("card-nights/*.html"))
    if len(pages) != days or megabytes(*pages) > megabytes(*card.rglob("*.edf")) / 2:
        raise MissedError(f"{days} nights gave {len(pages)} pages of {megabytes(*pages):.0f} MB")
    yield f"Overview of {days} nights", path, cost
    yield f"Largest night (all nights: {megabytes(*pages):.0f} MB)", max(pages, key=megabytes), ""


def sizes(short):
    hours, days, rounds = (0.5, 2, 1) if short else (8, 365, 3)
    studied_nights(short)
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise UnavailableError("there is no chromium on PATH")
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        pages = [*nights(Path(folder), hours), *overview(Path(folder), days)]
        chromium = playwright.chromium.launch(executable_path=browser, args=QUIET)
        rows = [
            [name, f"{megabytes(path):.1f} MB", f"{opening_s(chromium, path, rounds):.1f} s", cost]
            for name, path, cost in pages
        ]
    return table("Page | Size | Opens in Chromium | CPU time to make", rows)


STUDIES = {"reports": sizes}
