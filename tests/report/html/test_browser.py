"""The page as a reader meets it: a file, opened in Chromium."""

import os
import shutil

import pytest

import gridmarket as gm
from tests.report.markets import HOSTILE, hostile_case, long_names

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
OVERLAPS = """() => [...document.querySelectorAll("figure")].flatMap((figure) => {
  const texts = [...figure.querySelectorAll("svg text")].filter((text) => text.textContent);
  const boxes = texts.map((text) => text.getBoundingClientRect());
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
  return boxes.flatMap((a, i) => boxes.slice(0, i).flatMap((b, j) =>
    meet(a, b) ? [[figure.id, texts[i].textContent, texts[j].textContent]] : []));
})"""
CLIPPED = """() => [...document.querySelectorAll("figure")].flatMap((figure) => {
  const frame = figure.getBoundingClientRect(), page = document.documentElement.clientWidth;
  const parts = [...figure.querySelectorAll(".main-svg, svg text, h3, .note, .key")];
  return parts.filter((part) => {
    const box = part.getBoundingClientRect(), within = part.closest(".plot") ?? figure;
    const { top, bottom } = within.getBoundingClientRect();
    return box.width && (box.left < frame.left - 1 || box.right > Math.min(frame.right, page) + 1
      || box.top < top - 1 || box.bottom > bottom + 1);
  }).map((part) => [figure.id, part.textContent.slice(0, 40)]);
})"""
DESKTOP, PHONE = 1280, 342


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("CI") else pytest.skip
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        missing("needs chromium on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("needs the package playwright")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report. Any error, dialog or request then fails the test."""
    page, path, faults = browser.new_page(), tmp_path / "page.html", []
    page.on("console", lambda note: note.type == "error" and faults.append(note.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.url != path.as_uri() and faults.append(sent.url))

    def show(result, width=DESKTOP):
        gm.write_report(result, path)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield show
    page.close()
    assert faults == []


def shows(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for(state="attached")


def test_the_selectors_change_the_map_and_the_curves(opened):
    page = opened(gm.clear(hostile_case()))
    shows(page, "#map .annotation", "%{x}: 30 <i>$/MWh")
    shows(page, "#map .legendtext", "Binding")
    page.select_option("#period", label="Period 1")
    shows(page, "#map .annotation", "%{x}: 10")
    shows(page, "#curves .note", "40 MW clear at 10")
    assert "Binding" not in page.locator("#map .legendtext").all_text_contents()
    page.click("#later")
    page.select_option("#area", label="Zone $x$")
    shows(page, "#curves .note", "80 MW clear at 30")
    shows(page, "#curves .note", "50 MW of net imports")


def test_hostile_names_stay_text(opened):
    page = opened(gm.compare(hostile_case()))
    cheap, load, west, east, line, name, dear = HOSTILE
    assert name in page.title()
    assert all(text in page.inner_text("header") for text in (load, line, name))
    assert cheap in page.inner_text("aside")
    assert set(page.locator("#dispatch .legendtext").all_text_contents()) == {cheap, dear}
    assert {cheap, dear} == set(page.locator("#redispatch .ytick").all_text_contents())
    page.locator("#map").scroll_into_view_if_needed()
    for dot, title in enumerate((f"Bus {west}, zone {load}", f"Bus {east}, zone {line}")):
        page.locator("#map .trace").last.locator(".point").nth(dot).hover(force=True)
        shows(page, "#map .hovertext", title)
    page.get_by_role("button", name="Settlement").click()
    assert set(page.locator("td:first-child").all_text_contents()) == {cheap, load, dear}
    assert page.locator("main :is(script, img, b, i)").count() == 0
    assert page.evaluate("window.hacked") is None


def test_tables_sort_by_value_and_can_be_searched(opened):
    page = opened(gm.compare("three_bus"))
    page.get_by_role("button", name="Gains", exact=True).click()
    names = page.locator("td:first-child")
    by_surplus = ["B3", "B2", "B1", "S3", "S2", "S1"]
    for expected in (by_surplus, by_surplus[::-1]):
        page.get_by_role("button", name="Surplus nodal").click()
        assert names.all_text_contents() == expected
    page.get_by_role("searchbox").fill("b2")
    assert names.all_text_contents() == ["B2"]


def wider_line():
    weeks = gm.load("ieee57_year", start="2030-01-25", end="2030-02-07")
    return gm.impact(weeks, weeks.with_limit(8, 300))


RESULTS = {
    "snapshot": lambda: gm.compare("ieee57_market"),
    "names": lambda: gm.compare(long_names()),
    "impact": wider_line,
    "year": lambda: gm.clear("ieee57_year"),
}


@pytest.fixture(scope="module", params=RESULTS)
def result(request):
    return RESULTS[request.param]()


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_no_chart_is_clipped_or_empty_and_no_label_overlaps_another(opened, result, width):
    page = opened(result, width)
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate(OVERLAPS) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    drawn = page.locator("figure:has(.trace, .hm)").count()
    assert drawn == page.locator("figure").count() >= 3
    assert page.locator("header .figures div").count() in (3, 4)
    first = page.locator("header figure .plot").bounding_box()
    assert first["y"] + first["height"] <= 800, "the first screenful holds a whole chart"
    assert page.locator("main > :last-child h2").inner_text() == "Method and assumptions"


def test_charts_follow_a_turned_phone_and_the_checks_can_fail(opened):
    page = opened(gm.clear("three_bus"), 800)
    page.set_viewport_size({"width": PHONE, "height": 800})
    shows(page, "#map .key", "Price, USD/MWh")
    page.locator('#curves .main-svg[width="318"]').first.wait_for()
    assert page.evaluate(CLIPPED) == []
    assert page.locator("#map .annotation").filter(has_text="USD/MWh").count() == 3
    page.add_style_tag(content="svg text { font-size: 90px !important }")
    assert page.evaluate(OVERLAPS) and page.evaluate(CLIPPED)
