"""Open the committed reports in Chromium (on PATH, or named by CHROMIUM) with no network."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from ipmlib.workbook import pages

REPORTS = Path(__file__).parents[2] / "reports"
PAGES = sorted([*REPORTS.glob("*.html"), *REPORTS.glob("paper/*.html")])


@pytest.fixture(scope="module")
def browser():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "install Chromium, or set CHROMIUM to the browser's path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize("width", [1366, 390], ids=["laptop", "phone"])
@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(REPORTS)))
def test_a_page_reads_well_offline(browser, tmp_path, path, width):
    name = path.name
    shutil.copy(path, tmp_path)
    shutil.copytree(path.parent / "records", tmp_path / "records")
    (tmp_path / "mathjax.js").write_bytes(pages.mathjax())
    page, remote = browser.new_page(viewport={"width": width, "height": 768}), []
    page.route("http*://**", lambda route: (remote.append(route.request.url), route.abort()))
    page.goto((tmp_path / name).as_uri())
    page.evaluate("MathJax.startup.promise")
    page.evaluate("document.querySelectorAll('.ipmlib details').forEach(d => d.open = true)")

    assert remote == []
    assert name == "index.html" or page.locator("mjx-container").count() > 10
    assert page.locator("[data-mjx-error], progress").count() == 0
    assert "$" not in page.inner_text("body") and "Warning:" not in page.inner_text("body")
    assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    if width > 1000:
        overflows = "tables => tables.map(table => table.scrollWidth - table.clientWidth)"
        assert max(page.locator(".scroll").evaluate_all(overflows)) <= 1
        assert page.locator(".badge").first.bounding_box()["y"] < 768  # the findings come first
        if name == "index.html":
            works = page.locator(".works").bounding_box()
            assert works["y"] + works["height"] <= 768  # all five works on one screen
    page.close()
