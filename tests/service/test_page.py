"""The page, in headless Chromium."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver import Keys

from slopespark import Predictor
from tests.examples import FOUR_USERS
from tests.logs import shop_log, table_of
from tests.models import fitted, write_model
from tests.processes import wait_until
from tests.service.process import serving

HOSTILE = "<img src=x onerror=alert(1)>"
TITLES = {"A": "Amélie", "B": HOSTILE, "C": "Casablanca"}
# Chromium must ask no other host for anything, not even for its own updates.
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):  # Its sandbox refuses root.
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("this needs Debian's chromium and chromium-driver")
    with chromium() as driver:
        yield driver


@contextmanager
def visiting(browser, model, **variables):
    """Afterwards, the page must have logged nothing, written nothing and asked no other host."""
    with serving(model, **variables) as (_, client):
        for log in ("browser", "performance"):
            browser.get_log(log)
        browser.get(str(client.base_url))
        yield client
        assert browser.get_log("browser") == []
        events = (
            json.loads(entry["message"])["message"] for entry in browser.get_log("performance")
        )
        sent = [
            e["params"]["request"] for e in events if e["method"] == "Network.requestWillBeSent"
        ]
        browser.get("about:blank")
    assert {request["method"] for request in sent} == {"GET", "POST"}
    assert [
        r["url"] for r in sent if not r["url"].startswith((str(client.base_url), "data:"))
    ] == []


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def shows(browser, selector, expected):
    wait_until(lambda: texts(browser, selector) == expected, 30)


def press(browser, *keys):
    webdriver.ActionChains(browser).send_keys(*keys).perform()


def find(browser, selector):
    return browser.find_element("css selector", selector)


def test_a_visitor_rates_by_keyboard_sees_the_list_change_and_opens_its_reasons(browser, tmp_path):
    with visiting(browser, write_model(tmp_path, FOUR_USERS, (1, 5), TITLES)) as client:
        assert "default-src 'none'" in client.get("/").headers["content-security-policy"]
        shows(browser, "#health", ["healthy"])
        assert "14 ratings · 4 users · 4 items" in texts(browser, "#facts")[0]
        assert len(texts(browser, "#list > li")) == 4
        press(browser, "AMELIE")
        shows(browser, "#found .text", ["Amélie3 users"])
        press(browser, *[Keys.TAB] * 4, Keys.ENTER)
        shows(browser, "#whose", ["For you, from 1 rating"])
        # Those who rated both put B a third of a point below A, and the visitor gave A a 4.
        assert texts(browser, "#list summary")[0] == f"{HOSTILE}because you liked Amélie3.7"
        assert len(texts(browser, "#list > li")) == 3
        press(browser, *[Keys.TAB] * 4, Keys.ENTER)
        shows(browser, "[open] .figure", ["3.7100%"])
        assert "you gave 4; 3 users put this 0.33 lower" in texts(browser, ".voter")[0]
        assert len(texts(browser, "[open] .similar li")) == 3
        assert texts(browser, "img") == []

        browser.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride",
            {"width": 340, "height": 700, "deviceScaleFactor": 1, "mobile": True},
        )
        assert browser.execute_script("return document.documentElement.scrollWidth") == 340

        find(browser, "#user").send_keys("u2", Keys.ENTER)
        shows(browser, "#own-heading", ["User u2: 3 ratings"])
        shows(browser, "#list .rating", ["3.6"])
        find(browser, "#scheme").send_keys("bipolar")
        shows(browser, "#list .rating", ["1.0"])
        assert client.get("/health").json()["backlog"] == 0


def test_a_model_of_events_without_titles_shows_nothing_before_its_token(browser, tmp_path):
    fitted(FOUR_USERS, implicit=True).save(tmp_path)
    with visiting(browser, tmp_path, SLOPESPARK_TOKEN="s3cret") as client:
        wait_until(find(browser, "#token").is_displayed)
        assert texts(browser, "#facts, #health, li") == ["", ""]
        assert {client.get(route).status_code for route in ("/model", "/items")} == {401}
        press(browser, "s3cret", Keys.ENTER)
        shows(browser, "#whose", ["For anyone"])
        wait_until(lambda: texts(browser, "#found button"))
        find(browser, '#found [data-item="C"]').click()
        shows(browser, "#list small", ["because you chose C"] * 3)
        find(browser, "#list summary").click()
        shows(browser, "[open] h3", ["Similar items", "Know it already?"])
        assert texts(browser, ".rating") == []


def test_a_visitor_filters_a_list_by_next_whose_order_is_that_of_their_choices(browser, tmp_path):
    odd = '<b>"=1+1'
    rows = "".join(f"{n},T{n},{'Toys' if n % 2 else 'Food'}\n" for n in range(60))
    (items := tmp_path / "items.csv").write_text(f'item,title,category\n{rows}x,X,"<b>""=1+1"\n')
    log = [(user, item[1:], time) for user, item, time in shop_log()]
    predictor = Predictor.fit(table_of(log), implicit=True, items=items)
    predictor.save(tmp_path / "model")

    def titles(events, **options):
        return [entry.title for entry in predictor.recommend(events, rank_by="next", **options)]

    with visiting(browser, tmp_path / "model"):
        shows(browser, "#categories button", [odd, "Food", "Toys"])
        find(browser, "#ranking").send_keys("next")
        shows(browser, "#list small", ["trending"] * 10)
        for item in ("47", "17"):
            find(browser, "#search").clear()
            find(browser, "#search").send_keys(f"T{item}")
            wait_until(
                lambda item=item: (
                    len(texts(browser, "#found li")) == 1
                    and f"T{item}" in texts(browser, "#found li")[0]
                )
            )
            find(browser, f'#found [data-item="{item}"]').click()
        assert titles(["47", "17"]) != titles(["17", "47"])
        shows(browser, "#list summary b", titles(["47", "17"]))
        find(browser, "#categories button:nth-child(3)").click()
        shows(browser, "#list summary b", titles(["47", "17"], categories="Toys"))
        assert texts(browser, "#list .category") == ["Toys"] * 10
        find(browser, "#again").click()
        shows(browser, "#list summary b", titles(["47", "17"], categories="Toys", again=True))
        for place in (3, 1):
            find(browser, f"#categories button:nth-child({place})").click()
        shows(browser, "#list summary .text", [f"X{odd}from the catalogue: nobody has had it yet"])
        assert texts(browser, "#categories b, .category b") == []
