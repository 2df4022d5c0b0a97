"""What an open page costs a scan of 20,000 points, and how quickly it answers meanwhile.

The page is opened and closed in turn during one scan, so that a change in the computer's load meets both alike.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from harness import main, report
from playwright.sync_api import Page, expect, sync_playwright

WINDOW = 15  # seconds
FORM = {"Points": "11", "Side, or W, H (mm)": "346.5", "Step (mm)": "3.5"}
DRAWN = "document.querySelector('.heatmaplayer image')"


@contextmanager
def served() -> Iterator[tuple[str, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "nearfar", "web", "--port", "0", "--no-browser"]
        env = os.environ | {"NEARFAR_DATA": folder, "NEARFAR_CONFIG": ""}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as server:
            try:
                yield (
                    next(m[0] for line in server.stdout or () if (m := re.search(r"http\S+", line))),
                    Path(folder),
                )
            finally:
                server.kill()  # the analysis and the index of a scratch run are not worth waiting for


def pace(journal: Path, each_second: Callable[[], None] = lambda: None) -> float | None:
    """The journal's growth a second, over one window; None if the scan has ended."""
    began, size = time.monotonic(), journal.stat().st_size
    while time.monotonic() < began + WINDOW:
        each_second()
        time.sleep(1)
    grown, spent = journal.stat().st_size, time.monotonic() - began
    time.sleep(1)
    return (grown - size) / spent if journal.stat().st_size > grown else None


def answer_time(page: Page) -> float:
    """From outside the browser, through the page's own thread, to the server and back: the way of Stop."""
    began = time.monotonic()
    page.evaluate("fetch('/favicon.ico', {cache: 'no-store'}).then(answer => answer.status)")
    return time.monotonic() - began


def open_page() -> None:
    chromium = os.environ.get("NEARFAR_CHROMIUM") or shutil.which("chromium")
    with served() as (link, folder), sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)
        page.goto(link)
        page.get_by_label("Kind of scan", exact=True).first.click()
        page.get_by_role("option", name="Planar").click()
        for name, text in FORM.items():
            page.get_by_label(name, exact=True).first.fill(text)
        expect(page.get_by_label("Poses", exact=True)).to_have_text("20,000", timeout=300_000)
        page.get_by_role("button", name="Start scan").click()
        pairs, answers = [], list[float]()
        while True:
            page.wait_for_function(DRAWN, polling=500)
            journal = next(folder.glob("runs/*/documents.journal"))
            watched = pace(journal, lambda: answers.append(answer_time(page)))
            page.goto("about:blank")
            if watched is None or (alone := pace(journal)) is None:
                break
            pairs.append((alone, watched))
            report(f"window {len(pairs)}, time a point, page open / closed", alone / watched)
            page.goto(f"{link}&view=measure")
    alone, watched = np.mean(pairs, axis=0)
    report("20,000 points, time a point, page open / closed", alone / watched, at_most=1.2)
    report("the page's answer, median, s", float(np.median(answers)))
    report("the page's answer, slowest, s", max(answers))


if __name__ == "__main__":
    main(open_page)
