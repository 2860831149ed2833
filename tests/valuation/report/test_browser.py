"""The page in headless Chromium. With GMWB_REQUIRE_ALL=1, a missing browser fails these tests instead of skipping."""

import os
import shutil
from contextlib import contextmanager

import pytest

from tests.valuation.report_runs import HOSTILE, made_up_run
from valuation.report.files import write_reports
from valuation.report.numbers import MINUS

pytestmark = pytest.mark.browser

LAPTOP, PHONE = {"width": 1366, "height": 700}, {"width": 375, "height": 667}
A4_WIDTH = {"width": 710, "height": 1000}
"""In CSS pixels, less the page's margins."""


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("GMWB_REQUIRE_ALL") == "1" else pytest.skip
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        missing("Chromium is not on PATH.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a made-up run's page offline, and checks that it fetches nothing and logs no error."""

    @contextmanager
    def opened(viewport=LAPTOP, **options):
        run = made_up_run(tmp_path, **options)
        write_reports(run)
        address, requests, messages = (tmp_path / "report.html").as_uri(), [], []
        with browser.new_context(viewport=viewport, offline=True) as context:
            page = context.new_page()
            page.on("request", lambda request: requests.append(request.url))
            page.on("console", lambda message: messages.append(message.text))
            page.goto(address)
            yield page, run
        assert (requests, messages) == ([address], [])

    return opened


def bottom(locator):
    box = locator.bounding_box()
    return box["y"] + box["height"]


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_first_screen_answers_the_three_questions(show, viewport):
    with show(viewport) as (page, run):
        order = run.table("trades")["order"][0].as_py()
        assert page.inner_text("#liability .headline").strip() == f"{run.summary['totals']['liability']:,.0f}"
        assert page.inner_text("#order .headline").startswith(f"Sell {-order:,.0f} SPX")
        assert page.inner_text("#trust .headline").strip() == "Audit passed"
        assert all(bottom(answer) < viewport["height"] for answer in page.locator(".answer").all())
        assert not overflows(page)
        charts = {kind: page.locator(f"svg.{kind}").all() for kind in ("exposure", "heat", "waterfall", "scatter")}
        assert [len(found) for found in charts.values()] == [3, 2, 1, 6]
        assert all(chart.bounding_box()["width"] > 200 for found in charts.values() for chart in found)
        assert [page.locator(f"#{part} circle.dot").count() for part in ("audit", "trade")] == [2 * 30, 2 * 21]


def test_only_a_clean_audited_run_is_green_and_a_failure_comes_first(show):
    colours = []
    for options in ({}, {"audit": None}, {"rejected": 3}, {"audit": "failed", "rejected": 3}):
        with show(**options) as (page, _):
            colours.append(page.locator("#trust .headline").evaluate("node => getComputedStyle(node).color"))
            if options.get("audit") == "failed":
                assert page.inner_text("main").startswith("The audit failed.")
                assert page.inner_text("#order .headline").strip() == "Do not trade"
    assert colours[0] not in colours[1:] and colours[3] not in colours[:3]


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_users_text_stays_text_and_inside_the_page(show, viewport):
    names = (*HOSTILE[:4], HOSTILE[5], "W" * 300)
    name = '</title></style><b>x</b>"' + "W" * 80
    with show(viewport, products=names, name=name, warnings=list(names), notes=list(names), rejected=1) as (page, _):
        assert page.locator("b, script").count() == 0
        assert page.title().startswith(name)
        assert set(names) <= set(page.locator("[data-table=exposures_by_product] tbody th").all_text_contents())
        assert set(names[:4]) <= set(page.locator("svg.exposure text").all_text_contents())
        assert not overflows(page)


def test_the_figures_shown_add_up_even_when_most_groups_are_folded_away(show):
    with show(rows=900, products=[f"product {number}" for number in range(300)]) as (page, run):
        assert "(260 more)" in page.inner_text("[data-table=exposures_by_product]")
        for table in page.locator("table.exposures").all():
            for name, expected in run.summary["totals"].items():
                cells = table.locator(f"td.{name}").all_text_contents()
                *groups, total = (float(cell.replace(",", "").replace(MINUS, "-")) for cell in cells)
                assert total == round(expected)
                assert sum(groups) == pytest.approx(total, abs=len(cells) / 2)


def test_in_print_every_column_of_a_large_book_fits_the_paper(show):
    with show(A4_WIDTH, premium=3e8, rejected=3, matured=3) as (page, _):
        page.emulate_media(media="print")
        assert not overflows(page)
        clipped = "nodes => nodes.filter(node => node.scrollWidth > node.clientWidth + 1).map(node => node.ariaLabel)"
        assert page.locator(".scroll").evaluate_all(clipped) == []
        assert not page.locator("nav").is_visible()
        assert 3 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 5
