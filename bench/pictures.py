"""The manual's pictures of the report, the monitor and the overview, all of simulated patients."""

import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from bench.study import IMAGES, UnavailableError
from rtresp.recordings.edf.writer import write_edf
from simulators import Simulation, load_scenario
from tests.view.conftest import QUIET

RTRESP = [sys.executable, "-m", "rtresp"]
PAST_THE_FIRST_RISE = r"""() => /\d:\d\d:\d\d/.exec(document.body.innerText)?.[0] > "0:02:24" """
VIEWPORT = {"width": 1360, "height": 1060}


def rtresp(*arguments):
    subprocess.run([*RTRESP, *arguments], check=True, capture_output=True)


@contextmanager
def running(*arguments):
    with subprocess.Popen([*RTRESP, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def show(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")


@contextmanager
def report(page, folder, short):
    rtresp("demo", "--report", folder / "demo.html")
    show(page, folder / "demo.html")
    page.locator("#events button", has_text="flow limitation").first.dispatch_event("click")
    expect(page.locator("#range")).not_to_contain_text("0:00:00 to 2")
    yield


@contextmanager
def monitor(page, folder, short):
    with socket.create_server(("127.0.0.1", 0)) as free:  # the page shows it, so not a file's path
        bus, pace = f"tcp://127.0.0.1:{free.getsockname()[1]}", "30" if short else "4"
    with ExitStack() as stack:
        server = stack.enter_context(running("monitor", "--bus", bus, "--port", "0"))
        page.goto(next(word for word in server.stdout.readline().split() if "http" in word))
        options = ["--control", "--bus", bus, "--wait-for", "1", "--speed", pace]
        stack.enter_context(running("run", "sim:severe", *options))
        page.wait_for_function(PAST_THE_FIRST_RISE, timeout=180_000)
        yield


@contextmanager
def overview(page, folder, short):
    """A patient whose fixed pressure is raised each week, and who takes a few nights off."""
    random, nights = np.random.default_rng(0), folder / "simulated"
    nights.mkdir()
    for day in sorted(set(range(3 if short else 24)) - {5, 13, 14}):
        start = datetime(2025, 3, 1, 22) + timedelta(days=day, hours=random.uniform(0, 2))
        settings = {
            "seed": day,
            "duration_s": 1200 if short else round(3600 * random.uniform(3.5, 6.5)),
            "rig.blower.pressure": 6 + 2 * (day // 7),
        }
        night = Simulation(load_scenario("severe").updated(settings))
        with (nights / f"{start:%Y%m%d}.edf").open("wb") as file:
            write_edf(file, night, night.truth, note="simulated", start=start)
    rtresp("batch", nights, "--report", folder / "overview.html")
    show(page, folder / "overview.html")
    yield


def save_small(png, path):
    """With 256 colours a page looks the same, at a third of the size."""
    Image.open(BytesIO(png)).quantize(method=Image.Quantize.FASTOCTREE).save(path, optimize=True)


def pictures(short):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise UnavailableError("there is no chromium on PATH")
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=QUIET)
        for view in (report, monitor, overview):
            with chromium.new_page(viewport=VIEWPORT) as page, view(page, Path(folder), short):
                path = (Path(folder) if short else IMAGES) / f"{view.__name__}.png"
                save_small(page.screenshot(full_page=True), path)
    return (
        "The study `pictures` takes the screenshots of [the report](report.md), "
        "[the monitor](monitor.md) and "
        "[the overview](batch.md#a-card-at-a-glance). All three show **simulated** patients."
    )


STUDIES = {"pictures": pictures}
