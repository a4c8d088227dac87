"""Open the committed reports in a browser: offline, on a phone, in the dark and on paper.

CHROMIUM and FIREFOX name the browsers if they are not on PATH, and REPORTS another folder of pages.
"""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import websocket
from nbformat import v4
from playwright.sync_api import sync_playwright

from ipmlib.workbook import markup, pages

REPORTS = Path(os.environ.get("REPORTS") or Path(__file__).parents[2] / "reports").resolve()
PAGES = sorted(REPORTS.glob("*.html"))
EVERY_PAGE = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
SHEET = 703  # A4 less the margins, in pixels
RAW = re.compile(r".{0,40}(?:\$|\\[A-Za-z(\[]|[_^]\{|\{\{|\{%|%%|Warning:).{0,40}")
UNFOLD = "document.querySelectorAll('main details').forEach(fold => fold.open = true)"
PROSE = """() => {
    const copy = document.body.cloneNode(true);
    copy.querySelectorAll('pre, code:not(.tex), footer').forEach(element => element.remove());
    return copy.textContent;
}"""
UNDRAWN = """() => [...document.querySelectorAll('.formula use')]
    .filter(use => !document.querySelector(use.href.baseVal)).length"""
# Each box whose content is too wide for it, and whether it says so.
SCROLLING = """() => [...document.querySelectorAll('main *')]
    .filter(box => getComputedStyle(box).overflowX == 'auto')
    .filter(box => box.scrollWidth > box.clientWidth + 1)
    .map(box => ({
        kind: box.className || box.tagName,
        start: box.textContent.trim().slice(0, 60),
        says: getComputedStyle(box, '::before').content.includes('scrolls')
            && getComputedStyle(box, '::before').visibility == 'visible',
    }))"""
# What would be missing on paper: whatever passes the margin, is clipped, or stays folded.
CUT = """() => [...document.querySelectorAll('main *:not(svg *)')]
    .filter(box => box.checkVisibility()
        ? box.getBoundingClientRect().right > document.documentElement.clientWidth + 1
            || getComputedStyle(box).overflowX != 'visible'
                && box.scrollWidth > box.clientWidth + 1
        : box.matches('table, img'))
    .map(box => box.outerHTML.slice(0, 120))"""
# Glyphs and words under the contrast of 4.5 that WCAG asks for, and the page if it is not dark.
ILLEGIBLE = """() => {
    const parts = colour => colour.match(/[\\d.]+/g).map(Number);
    const over = ([r, g, b, alpha = 1], below) =>
        [r, g, b].map((part, n) => alpha * part + (1 - alpha) * below[n]);
    const grounds = new Map([[null, [255, 255, 255]]]);
    const ground = box => grounds.get(box) ?? grounds.set(box,
        over(parts(getComputedStyle(box).backgroundColor), ground(box.parentElement))).get(box);
    const light = rgb => [0.2126, 0.7152, 0.0722].reduce(
        (sum, weight, n) => sum + weight * ((rgb[n] / 255 + 0.055) / 1.055) ** 2.4, 0.05);
    const faint = box => {
        const ink = parts(getComputedStyle(box)[box.tagName == 'use' ? 'fill' : 'color']);
        const ratio = light(over(ink, ground(box))) / light(ground(box));
        return Math.max(ratio, 1 / ratio) < 4.5;
    };
    const inked = box => box.tagName == 'use'
        || [...box.childNodes].some(node => node.nodeType == Node.TEXT_NODE && node.data.trim());
    const found = [...document.body.querySelectorAll('*')].filter(inked).filter(faint);
    if (light(ground(document.body)) > 0.15) found.push(document.body);
    return found.map(box => box.cloneNode().outerHTML);
}"""
# Firefox cannot be told to lay a page out as for print, so the styles' two media are swapped.
AS_PRINTED = """() => [...document.styleSheets[0].cssRules].filter(rule => rule.media).forEach(
    ({media}) => media.mediaText = media.mediaText == 'print' ? 'all' : 'not all')"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "install Chromium, or set CHROMIUM to the browser's path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def chromium(browser):
    """Opens a page in the dark. Gives functions to run a script, and to lay it out for print."""
    size = {"width": SHEET, "height": 1000}
    page = browser.new_page(viewport=size, color_scheme="dark", offline=True)

    def visit(path):
        page.emulate_media(media="screen")
        page.goto(path.as_uri())
        return page.evaluate, lambda: page.emulate_media(media="print")

    return visit


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    """The same through WebDriver BiDi, since Playwright drives only a Firefox of its own."""
    names = [os.environ.get("FIREFOX", "firefox"), "firefox-esr"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Firefox is not installed")
    profile = tmp_path_factory.mktemp("firefox")
    (profile / "user.js").write_text('user_pref("ui.systemUsesDarkTheme", 1);')
    command = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]

    def send(method, **params):
        socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        reply = json.loads(socket.recv())
        assert reply["type"] == "success", reply
        return reply["result"]

    def evaluate(function):
        script, target = f"JSON.stringify(({function})() ?? null)", {"context": tab}
        reply = send("script.evaluate", expression=script, target=target, awaitPromise=False)
        assert reply["type"] == "success", reply
        return json.loads(reply["result"]["value"])

    def visit(path):
        send("browsingContext.navigate", context=tab, url=path.as_uri(), wait="complete")
        return evaluate, lambda: evaluate(AS_PRINTED)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(line.split()[-1] for line in process.stderr if "ws://" in line)
            socket = websocket.create_connection(f"{address}/session", 120, suppress_origin=True)
            with closing(socket):
                send("session.new", capabilities={})
                tab = send("browsingContext.create", type="tab")["context"]
                size = {"width": SHEET, "height": 1000}
                send("browsingContext.setViewport", context=tab, viewport=size)
                yield visit
        finally:
            process.terminate()


@pytest.fixture(params=["chromium", "firefox"])
def visit(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A page with a folded table, a formula and a line of code, each too wide for a sheet."""
    frame = pd.DataFrame({"name": ["first"]} | {f"c{n}": [62750 + n] for n in range(26)})
    fold = f"<details><summary>Show</summary>{markup.own_table(frame, markup.Columns())}</details>"
    shown = v4.new_output("display_data", {"text/html": f'<div class="ipmlib">{fold}</div>'})
    cells = [
        v4.new_markdown_cell(f"# Wide\n\n$${'x + ' * 40}KE/S \\tag{{1}}$$\n\n## Start"),
        v4.new_code_cell(
            f"total = {'x + ' * 60}last", outputs=[shown], metadata={"tags": ["play"]}
        ),
        v4.new_markdown_cell("Words.\n\n" * 80 + "## End"),
    ]
    path = tmp_path_factory.mktemp("page") / "awkward.html"
    path.write_text(pages.notebook_page(v4.new_notebook(cells=cells), {}, True)[1], "utf-8")
    return path


def test_there_are_pages():
    assert len(PAGES) > 1


@EVERY_PAGE
def test_a_page_reads_offline_on_a_laptop_a_phone_and_paper_and_in_the_dark(browser, path):
    size, front, requested = {"width": 1366, "height": 768}, path.name == "index.html", []
    options = {"java_script_enabled": False, "offline": True, "color_scheme": "dark"}
    with browser.new_page(viewport=size, **options) as page:
        page.on("request", lambda request: requested.append(request.url))
        page.goto(path.as_uri())
        assert all(url.startswith(REPORTS.as_uri()) for url in requested)
        assert page.locator("script, progress").count() == 0
        # The first screen has the findings: on the front page, those of five works.
        answers = page.locator(".overview .row:nth-child(-n+5)").last
        box = (answers if front else page.locator(".badge").first).bounding_box()
        assert box["y"] + box["height"] <= 768

        assert page.evaluate(ILLEGIBLE) == []
        page.emulate_media(media="print")
        page.set_viewport_size(size | {"width": SHEET})
        assert page.evaluate(CUT) == []
        page.emulate_media(media="screen")

        page.evaluate(UNFOLD)
        assert RAW.findall(page.evaluate(PROSE)) == []
        assert front or page.locator(".formula svg[aria-label]").count() > 10
        assert page.evaluate(UNDRAWN) == 0
        marks = set(page.locator(".badge:not(.count)").all_text_contents())
        assert marks == set(page.locator(".key .badge").all_text_contents())
        assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)")
        for width in (1366, 390):
            page.set_viewport_size(size | {"width": width})
            page.screenshot()  # draws a frame, which brings the signs of scrolling up to date
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            scrolling = page.evaluate(SCROLLING)
            assert [box for box in scrolling if box["kind"] == "figure" or not box["says"]] == []
            assert width < 1000 or [box for box in scrolling if box["kind"] != "PRE"] == []


@EVERY_PAGE
def test_a_page_reads_in_the_dark_and_on_paper_in_firefox_too(firefox, path):
    evaluate, to_paper = firefox(path)
    assert evaluate(ILLEGIBLE) == []
    to_paper()
    assert evaluate(CUT) == []


@pytest.mark.parametrize(
    ("medium", "check", "spoiler"),
    [
        ("print", CUT, "table { font-size: 9pt !important }"),
        ("print", CUT, ".formula svg { font-size: 1em !important }"),
        ("print", CUT, "main pre { white-space: pre; overflow: auto !important }"),
        ("print", CUT, "main details::details-content { content-visibility: hidden }"),
        ("screen", ILLEGIBLE, ".formula { color: black }"),
        ("screen", ILLEGIBLE, "* { color: black !important; background: white !important }"),
    ],
    ids=["table", "formula", "code", "fold", "black formula", "no dark theme"],
)
def test_the_checks_pass_an_awkward_page_and_fail_a_spoilt_one(
    visit, awkward, medium, check, spoiler
):
    evaluate, to_paper = visit(awkward)
    if medium == "print":
        to_paper()
    assert evaluate(check) == []
    evaluate(f"() => document.head.insertAdjacentHTML('beforeend', '<style>{spoiler}</style>')")
    assert evaluate(check) != []


def test_a_printed_sheet_has_the_last_digit_of_a_folded_table(browser, awkward, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    with browser.new_page(java_script_enabled=False) as page:
        page.goto(awkward.as_uri())
        page.pdf(path=tmp_path / "page.pdf", format="A4")
    text = subprocess.check_output(["pdftotext", tmp_path / "page.pdf", "-"], text=True)
    assert "62775" in text and "last" in text and "Contents" not in text


def test_a_phone_keeps_the_first_column_and_the_contents_in_reach(browser, awkward):
    with browser.new_page(viewport={"width": 390, "height": 700}) as page:
        page.goto(awkward.as_uri())
        page.get_by_text("Show", exact=True).click()
        page.get_by_text("62775").scroll_into_view_if_needed()
        assert page.get_by_text("62750").bounding_box()["x"] < 0
        assert 0 <= page.get_by_text("first", exact=True).bounding_box()["x"] < 30

        page.locator("#End").scroll_into_view_if_needed()
        place = page.evaluate("scrollY")
        page.locator("#menu").click()
        page.locator("nav .shut").click()
        assert page.evaluate("scrollY") == place > 1000
        page.locator("#menu").click()
        page.get_by_role("link", name="Start").click()
        assert page.locator("nav").is_hidden()
        assert abs(page.locator("#Start").bounding_box()["y"]) < 50
