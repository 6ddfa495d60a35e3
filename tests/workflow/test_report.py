"""The report in a real browser."""

import hashlib
import json
import shutil

import pytest
from commands import run_here, table, vary

from trfcore import __version__
from trfcore.simulate.campaign import simulate
from trfcore.simulate.scenario import Scenario

OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
OFFLINE += " --disable-component-update --disable-sync"
NAME = "</script><b>$x^$</b>"


@pytest.fixture
def page():
    if not (
        browser := next(
            filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
        )
    ):
        pytest.skip("no Chromium or Chrome is on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=browser, args=OFFLINE.split()).new_page()


def test_the_page_is_whole_offline_and_its_tables_and_stations_work(page, tmp_path):
    scenario = Scenario(
        techniques=["gnss", "slr"],
        stations=18,
        other_stations=7,
        centres=2,
        epochs=26,
        interval_days=47,
        blunder_rate=0.03,
        geocentre_mm=5,
    )
    config = simulate(scenario, tmp_path)
    listed = config.with_name("soln.snx")
    listed.write_text(listed.read_text().replace("Simulated earthquake", NAME))
    results = run_here(
        vary(
            config,
            {
                "name": NAME,
                "assessment.hindcast": 2022.6,
                "assessment.plates": {"all": {"box": [0, -90, 360, 90]}},
            },
        ),
        tmp_path / "results",
        "all",
    )

    problems, requests = [], []
    page.on("pageerror", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((results / "report.html").as_uri())
    assert page.inner_text("h1") == f"Reference frame {NAME}"
    assert "all iterations converged" in page.inner_text(".headlines")
    assert page.locator(".verdict").bounding_box()["y"] < 200
    assert page.locator("#sigmas").get_by_text("sigma realistic (mm/yr)").count() == 2
    links = page.evaluate("[...document.querySelectorAll('.headlines a')].map(a => a.hash)")
    assert "#ties" in links and all(page.locator(link).count() == 1 for link in links)
    assert f"trfcore {__version__}" in page.inner_text("main")
    assert page.locator("section").count() == 13
    figures = table(results / "figures/index.csv")
    assert page.evaluate("[...document.images].map(each => each.naturalWidth)") == [1300] * len(
        figures
    )
    assert all(
        (results / "figures" / name).read_bytes().startswith(b"%PDF") for name in figures["pdf"]
    )
    checksum = json.loads((results / "provenance.json").read_text())["sha256_start"]["soln.snx"]
    assert checksum == hashlib.sha256(listed.read_bytes()).hexdigest()[:20]
    assert checksum in page.content()

    stations, frame = page.locator("#network .table"), table(results / "frame.csv")
    shown = stations.locator("tbody tr:visible td:nth-child(6)")
    assert shown.count() == 15
    stations.locator("th", has_text="latitude").click()
    latitudes = list(map(float, shown.all_inner_texts()))
    assert latitudes == sorted(latitudes)
    assert latitudes[0] < -30
    stations.locator("input").fill("slr 7003")
    assert shown.count() == 1

    def opened(code):
        stations.locator("input").fill(code)
        stations.locator("button.code:visible").click()
        counts = [
            page.locator(f"dialog .{kind}").count() / 3
            for kind in ("point", "model", "break", "outlier")
        ]
        text = page.inner_text("dialog")
        page.keyboard.press("Escape")
        return counts, text

    rejected = table(results / "gnss/outliers.csv").query("centre == '*'")["code"]
    struck = next(line[1:5] for line in listed.read_text().splitlines() if NAME in line)
    for code in (rejected.iloc[0], struck):
        own, (counts, text) = frame[frame["code"] == code], opened(code)
        assert counts == [own["solutions"].sum(), len(own), len(own) - 1, (rejected == code).sum()]
    assert NAME in text
    assert not problems
    assert [url for url in requests if not url.startswith("data:")] == [
        (results / "report.html").as_uri()
    ]
