"""The console in Chromium, against `ems demo`."""

import json
import signal
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pytest

from ems.web.tokens import read_token
from tests import needs
from tests.commands import run_ems
from tests.processes import wait_for

pytestmark = needs.browser

HELD_DEMO = needs.ROOT / "tests/web/held_demo.py"
PATIENCE_MS = 90_000
MARKUP = '<img src="/x" onerror="alert(1)">'
FAULTS = (
    'format = 1\n[[faults]]\nkind = "trip"\ndevice = "chp1"\nstart = "1min"\nduration = "1min"\n'
)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=needs.CHROMIUM, args=flags)


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    """Its time waits within the fault, until `release` is called."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "faults.toml").write_text(FAULTS)
    log, state, hold = folder / "log", folder / "state", folder / "hold"
    hold.touch()
    options = ["--start", "2026-06-10T12:00", "--speed", "60", "--faults", folder / "faults.toml"]
    with log.open("w") as output:
        command = [sys.executable, HELD_DEMO, hold, "demo", *options, "--state-dir", state]
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        wait_for(lambda: "http://" in log.read_text() or process.poll() is not None)
        console = json.loads(run_ems("console", "--state-dir", state, "--json").stdout)
        assert console["url"] in log.read_text()
        release = partial(hold.unlink, missing_ok=True)
        yield SimpleNamespace(process=process, state=state, release=release, **console)
    finally:
        process.terminate()
        assert process.wait(60) == 0
    assert console["token"] not in log.read_text()
    assert "Traceback" not in log.read_text()


@pytest.fixture
def page(browser, demo):
    """Far from the site's time zone. It must log no error, and ask no other host."""
    context = browser.new_context(timezone_id="Pacific/Auckland")
    context.set_default_timeout(PATIENCE_MS)
    page, errors, urls = context.new_page(), [], []
    page.on("console", lambda each: each.type in ("error", "warning") and errors.append(each.text))
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    context.close()
    assert errors == []
    assert [url for url in urls if not url.removeprefix("blob:").startswith(demo.url)] == []
    assert not any(demo.token in url for url in urls)


def expect(locator):
    from playwright.sync_api import expect

    return expect(locator)


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def test_an_injected_fault_raises_an_alarm_that_clears_and_is_acknowledged(page, demo):
    page.goto(demo.link)
    engine = page.locator('[data-device="chp1"]')
    expect(engine).to_contain_text("ALARM")
    expect(page.locator("#state")).to_have_text("Degraded")
    expect(page.locator("header time")).to_contain_text("10 Jun12:")
    assert "token" not in page.url
    page.locator("#alarm-strip a").click()
    row = page.get_by_role("row").filter(has_text="chp1 reports a fault")
    expect(row).to_contain_text("Active")
    demo.release()
    expect(row).to_contain_text("Cleared")
    press(row, "Acknowledge")
    press(page.get_by_role("dialog"), "Acknowledge")
    expect(row).to_have_count(0)
    page.get_by_label("With past alarms").check()
    expect(row).to_contain_text("operator over HTTP")
    page.get_by_role("link", name="Now").click()
    expect(engine).not_to_contain_text("ALARM")


def test_signing_in_and_replanning_by_keyboard(page, demo):
    page.goto(demo.url)
    expect(page.locator("#now-view")).to_contain_text("Following the plan")
    page.get_by_role("button", name="Replan…").press("Enter")
    dialog = page.get_by_role("dialog")
    for token, answer in (
        (read_token(demo.state, "viewer"), "cannot act"),
        (demo.link, "Plan again"),
    ):
        expect(dialog.get_by_label("Link or token")).to_be_focused()
        page.keyboard.press("Control+a")
        page.keyboard.insert_text(token)
        page.keyboard.press("Enter")
        expect(dialog).to_contain_text(answer)
    page.keyboard.insert_text(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#toast")).to_contain_text("is in force")
    page.get_by_role("link", name="Audit").press("Enter")
    expect(page.get_by_role("row").filter(has_text="Replan")).to_contain_text(MARKUP)
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert ",replan," in download.value.path().read_text()


def test_an_override_is_tried_confirmed_obeyed_and_cancelled(page, demo):
    demo.release()
    page.goto(demo.link)
    dialog, battery = page.get_by_role("dialog"), page.locator('[data-device="ess"]')
    press(page, "Override ess")
    dialog.get_by_label("Output in kW").fill("17")
    press(dialog, "What if")
    expect(dialog).to_contain_text("Nothing has been applied")
    expect(dialog.get_by_role("row").filter(has_text="Cost")).to_contain_text("EUR")
    expect(dialog.get_by_role("row").filter(has_text="Unserved")).to_contain_text("kWh")
    assert page.request.get(f"{demo.url}/api/v1/status").json()["orders"] == []
    press(dialog, "Override")
    expect(battery).to_contain_text("OVERRIDE")
    expect(battery).to_contain_text("discharging 17.0 kW")
    page.get_by_role("button", name="Cancel: ess").click()
    press(dialog, "Cancel the order")
    expect(battery).not_to_contain_text("OVERRIDE")


def test_pause_strategy_and_islanding_are_sent_only_once_confirmed(page, demo):
    page.goto(demo.link)
    dialog, now, posts = page.get_by_role("dialog"), page.locator("#now-view"), []
    page.on("request", lambda request: request.method == "POST" and posts.append(request))
    press(page, "Pause…")
    page.keyboard.press("Escape")
    press(page, "Strategy…")
    dialog.get_by_label("Strategy").select_option("c1")
    press(dialog, "Change")
    expect(now).to_contain_text("Strategy c1")
    press(page, "Island…")
    dialog.get_by_label("Europe/Rome time").fill("2026-06-10T22:00")
    press(dialog, "Island the site")
    expect(now).to_contain_text("From 10 Jun 22:00")
    for action in ("Pause", "Resume"):
        press(page, f"{action}…")
        press(dialog, action)
    expect(page.get_by_role("button", name="Pause…")).to_be_visible()
    sent = [each.url.rpartition("/")[2] for each in posts]
    assert sent == ["strategy", "island", "pause", "resume"]


def test_every_view_fits_a_phone_and_old_data_is_marked(page, demo):
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto(demo.url)
    shown = {
        "Plan": "canvas",
        "History": "canvas",
        "Alarms": "h2",
        "Audit": "h2",
        "Now": ".bus-bars",
    }
    for view, content in shown.items():
        page.get_by_role("navigation").get_by_role("link", name=view).click()
        expect(page.locator(f"#{view.lower()}-view {content}").first).to_be_visible()
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360, view
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")

    banner, flows = page.locator("#banner"), page.request.get(f"{demo.url}/api/v1/flows").json()
    flows["health"]["stale"] = {"control": "no control cycle has succeeded for 11 s"}
    page.route("**/flows", lambda route: route.fulfill(json=flows))
    expect(banner).to_contain_text("Stale data No control cycle")
    page.unroute("**/flows")
    demo.process.send_signal(signal.SIGSTOP)
    try:
        expect(banner).to_contain_text("Connection lost")
        expect(page.locator("#state")).to_have_text("No data")
        expect(page.get_by_role("button", name="Replan…")).to_be_disabled()
    finally:
        demo.process.send_signal(signal.SIGCONT)
    expect(banner).to_be_empty()
