"""The report of a large network in Chromium: its size, and how long loading and each action take."""

import shutil
import time

from common import TRF, campaign, measure, options
from playwright.sync_api import sync_playwright

OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
OFFLINE += " --disable-component-update --disable-sync"

given = options(__doc__, stations=1500, epochs=100)
folder = given.work.absolute() / "report"
sizes = {"stations": given.stations, "epochs": given.epochs, "interval_days": 14, "presence": 0.25}
config = campaign(
    folder / "data", {"output": {"covariance": "blocks"}}, **sizes, centres=1, eop=False
)
print(f"the run {measure(*TRF, 'run', config, '--results', folder / 'results')}")
report = folder / "results/report.html"
print(f"the page takes {report.stat().st_size / 1e6:.1f} MB")
with sync_playwright() as driver:
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
    page = browser.new_page()
    table = page.locator("#network .table")
    for name, action in {
        "load": lambda: page.goto(report.as_uri()),
        "sort": lambda: table.locator("th", has_text="latitude").click(),
        "filter": lambda: table.locator("input").fill("G123"),
        "station": lambda: table.locator("button.code:visible").click(),
    }.items():
        start = time.perf_counter()
        action()
        page.evaluate("new Promise(requestAnimationFrame)")
        print(f"{name:8}{time.perf_counter() - start:5.2f} s")
