"""The report, in a real browser."""

import json
import os
import random
from dataclasses import replace

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

import fogcut
from fogcut.examples import demo_problem
from fogcut.report.page import report_page
from fogcut_model.problem import Link, Problem
from tests.support.problems import node, task
from tests.support.programs import program

MARKUP = "</script><b>x"
OTHER_MARKUP = "<img src=x onerror=alert(1)>  $data <!--"
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in ("headless", "no-first-run", *(f"disable-{name}" for name in QUIET), *["no-sandbox"] * as_root):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


class Page:
    def __init__(self, browser, path):
        self.browser, self.path = browser, path

    def open(self, problem, plan=None, width=1280):
        self.path.write_text(report_page(problem, plan or fogcut.solve(problem), MARKUP), encoding="utf-8")
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 600}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.get("about:blank")
        self.browser.get_log("performance")
        self.browser.get(self.path.as_uri())

    def one(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return self.browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)", selector
        )

    def search(self, text):
        self.one("#search").send_keys(Keys.CONTROL, "a")
        self.one("#search").send_keys(Keys.BACKSPACE, text)
        return self.texts("tr.task button")

    def requests(self):
        events = (json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance"))
        urls = (event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent")
        return [url for url in urls if not url.startswith(("data:", "chrome:"))]


@pytest.fixture
def page(browser, tmp_path):
    """Whatever a test does, the console stays empty and the page asks for nothing but itself."""
    opened = Page(browser, tmp_path / "report.html")
    yield opened
    assert browser.get_log("browser") == []
    assert opened.requests() == [opened.path.as_uri()]


def with_markup():
    problem, rng = demo_problem(), random.Random(1)

    def placed(each, name):
        return replace(each, id=name or each.id, latitude=rng.uniform(48, 48.01), longitude=rng.uniform(11, 11.01))

    tasks = tuple(map(placed, problem.tasks, [MARKUP, "Café 7", *[None] * 8]))
    return replace(problem, tasks=tasks, nodes=tuple(map(placed, problem.nodes, [OTHER_MARKUP, *[None] * 4])))


def test_every_part_is_there_and_ids_show_as_typed(page):
    page.open(with_markup())
    assert page.texts(".card strong") == ["optimal", "35.096 J", "0%", "85%"]
    assert all(page.one(f"#{part} svg").size["width"] > 300 for part in ("map", "delays", "history"))
    assert page.texts("h1") == [MARKUP] and page.texts("tr.task button")[0] == MARKUP
    assert OTHER_MARKUP in page.texts(".load button") and len(page.texts(".load")) == 5
    page.one("tr.task").click()
    assert "too slow" in page.one("tr.detail").text
    assert page.texts("b, img") == []


def test_search_filter_and_sort(page):
    page.open(with_markup())
    assert page.search("</script><b") == [MARKUP]
    assert page.search("CAFE") == ["Café 7"]
    assert page.search("full nodes") == ["chess-hint"]
    assert page.search("nothing like this") == [] and page.one("#count").text.startswith("0 of 10")
    assert len(page.search("")) == 10
    page.one("#mode").send_keys("local")
    assert page.texts("tr.task button") == ["step-counter", "receipt-scan"]
    page.one("th button").click()
    assert page.texts("tr.task button") == ["receipt-scan", "step-counter"]


def test_a_pick_on_the_map_leads_to_the_task(page):
    page.open(Problem((task(MARKUP, latitude=1, longitude=2), task("other")), (node(),)))
    page.one("#zoom-in").click()
    ActionChains(page.browser).click(page.one("#map svg")).perform()
    page.one("#map .picked button").click()
    assert page.texts("tr.task button") == [MARKUP] and page.one("tr.detail").is_displayed()


def test_nothing_runs_off_a_phones_screen(page):
    problem = with_markup()
    page.open(replace(problem, tasks=(replace(problem.tasks[0], id="x" * 200), *problem.tasks[1:])), width=360)
    page.one("tr.task").click()
    assert page.browser.execute_script("return [innerWidth, document.documentElement.scrollWidth]") == [360, 360]
    assert "It runs" in page.one("tr.detail").text


def test_5000_tasks_keep_the_page_small_and_can_all_be_found(page):
    rng = random.Random(2)
    tasks = tuple(
        task(f"t{i}", 0.1, 0.1, 0.1, latitude=rng.random(), longitude=rng.random(), links={f"n{i % 600}": Link()})
        for i in range(5000)
    )
    page.open(Problem(tasks, tuple(node(f"n{j}") for j in range(600))))
    assert page.browser.execute_script("return document.querySelectorAll('*').length") < 1500
    assert page.search("t4999") == ["t4999"] and page.search("t49")[0] == "t49"


SLOW = Problem((task(MARKUP, gigacycles=800, device_cpu_ghz=1, device_j_per_gigacycle=1), task("fine")), (node(),))


@pytest.mark.parametrize(
    ("problem", "settings", "expected"),
    [
        (SLOW, {}, "smallest deadline that would fit is 95.88 s"),
        (SLOW, {"admit": True}, "The bottleneck is the CPU"),
        (SLOW, {"method": "aop"}, "late: "),
        (Problem((task("a", 0, 0, 0),), (node(cpu_ghz=0),)), {}, "for 0 J"),
        (Problem((task("a"),), (node(cpu_ghz=0),)), {"method": "aop"}, "baseline"),
        (Problem((task("a", deadline_s=1e6), task("b", 0, 0, 1e-9, 1e-3)), (node(),)), {}, "optimal"),
        (Problem((), ()), {}, "0 tasks, 0 nodes"),
    ],
    ids=["infeasible", "rejected", "late", "zeros", "never done", "far apart", "empty"],
)
def test_odd_plans(page, problem, settings, expected):
    page.open(problem, fogcut.solve(problem, **settings))
    text = page.one("body").text
    assert expected in text and "NaN" not in text and "undefined" not in text and page.texts("b") == []
