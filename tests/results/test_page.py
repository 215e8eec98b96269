"""report.html in a real browser."""

import os
import shutil

import pytest

import polya_cli
from tests.cases import spec

webdriver = pytest.importorskip("selenium.webdriver")

HOSTILE = "<b>x</b></script>&amp;$x$"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not (binary and shutil.which("chromedriver")):
        pytest.skip("Chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless no-first-run disable-gpu disable-quic disable-sync"
    flags += " disable-background-networking disable-component-update"
    for flag in [*flags.split(), "window-size=1200,2400", f"user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        chrome.implicitly_wait(10)
        yield chrome


@pytest.fixture
def open_page(browser, workplace):
    def run_and_open(**changes):
        result = polya_cli.run(spec(**changes), out="out")
        alone = shutil.copy("out/report.html", workplace / "alone.html")
        browser.get(alone.as_uri())
        return result

    yield run_and_open
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def texts(browser, selector):
    return [element.text for element in browser.find_elements("css selector", selector) if element.is_displayed()]


def drawn(browser):
    return browser.execute_script("return Object.fromEntries(chart.data.filter(t => t.name).map(t => [t.name, t.y]))")


def test_the_page_opens_with_the_finding_and_its_curves_respond(browser, open_page):
    result = open_page(delta={"red": 4}, policies=["uniform", "horizon", {"policy": "iii", "label": HOSTILE}])
    (finding,) = texts(browser, "#finding")
    assert finding.startswith(f"horizon has the lowest infection rate, {result.summary['final_rate'][0]:.4f}")
    assert f"below {HOSTILE}; the paired 95% interval" in finding
    assert texts(browser, ".ranking td:first-child") == texts(browser, ".legendtext") == ["horizon", HOSTILE, "uniform"]
    assert "mean-field" in texts(browser, "#notices")[0]
    assert texts(browser, "#spec")[0].startswith("name: experiment")
    top = result.allocations.query("policy == 'horizon'").nlargest(1, "amount")["node"].item()
    assert texts(browser, ".top td")[0] == top
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True, True]

    for measure in ("exposure", "susceptibility", "wasted", "infection_rate"):
        browser.find_element("css selector", f"button[value={measure}]").click()
        expected = result.curves.query("policy == 'uniform'")[measure].tolist()
        assert drawn(browser)["uniform"] == pytest.approx(expected, abs=1e-6)

    webdriver.ActionChains(browser).move_to_element(browser.find_element("css selector", ".nsewdrag")).perform()
    assert HOSTILE in browser.find_element("css selector", ".hoverlayer .legend").get_attribute("textContent")
    webdriver.ActionChains(browser).click(browser.find_element("css selector", ".infolayer .legendtoggle")).perform()
    assert browser.find_element("css selector", ".infolayer .traces[style*='opacity: 0.5']").text == "horizon"


def test_a_sweep_s_page_switches_between_cases(browser, open_page):
    result = open_page(sweep={"budget.black": ["5N", "40N"]}, trials=0)
    assert "inner-central has the lowest final infection rate in 2 of 2 cases" in texts(browser, "#finding")[0]
    browser.find_elements("css selector", "#case option")[1].click()
    rate = result.summary.query("`budget.black` == '40N'")["final_rate"].iloc[0]
    assert texts(browser, ".ranking td")[:2] == ["inner-central", f"{rate:.4f}"]
    assert drawn(browser)["inner-central"][-1] == pytest.approx(rate, abs=1e-6)
