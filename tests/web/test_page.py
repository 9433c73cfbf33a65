"""The page in real Chromium, against the real receiver."""

import json
import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from edge_runtime.web.tokens import stored_tokens
from tests.support import edgepred

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
FALLING = [140] * 24 + list(range(136, 75, -6))
COUNT_NOTES = """
    const start = OscillatorNode.prototype.start;
    window.notes = 0;
    OscillatorNode.prototype.start = function (when) { window.notes++; start.call(this, when); };
"""


@contextmanager
def opened(browser, url, size=PHONE):
    """Fails on a script error, a breach of the content policy, or a request to any other place."""
    faults = []
    with browser.new_context(viewport=size) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.add_init_script(COUNT_NOTES)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(url.split("?")[0]) or faults.append(request.url))
        page.goto(url)
        yield page
    assert not faults


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def wait_for_notes(page, more_than):
    while page.evaluate("notes") <= more_than:
        page.wait_for_timeout(100)


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_a_fall_alarms_snooze_and_logging_work_and_a_dead_receiver_greys_the_page(browser, bedside, size, tmp_path):
    receiver = bedside()
    with opened(browser, receiver.url, size) as page:
        expect(page.locator("#level")).to_have_text("Waiting for a reading")
        receiver.measure(*FALLING)
        expect(page.locator("#now")).to_contain_text(re.compile(r"76\s+mg/dL · falling slowly\s+[2-4] min ago"))
        expect(page.locator("#chart .band")).to_be_visible()
        expect(page.locator("#ahead")).to_contain_text(re.compile(r"in 30 min\d+–\d+"))
        expect(page.locator("#record")).to_contain_text("30 min ahead: off by")

        receiver.measure(64, newest_age_s=0)
        alarm = page.locator(".banner.low")
        expect(alarm).to_contain_text("Went under 70 mg/dL")
        expect(alarm).to_be_in_viewport()
        button(page, "Sound is off").click()
        wait_for_notes(page, 2)  # the first two only say that sound works
        page.screenshot(path=tmp_path / "alarm.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        alarm.get_by_role("button", name="Snooze").click()
        expect(alarm).to_contain_text("Snoozed for another")
        assert "low,snoozed" in edgepred("history", "--state", receiver.state, "--alarms").stdout

        button(page, "Log carbs").click()
        page.get_by_label("Grams").fill("9000")
        button(page, "Save").click()
        expect(page.locator("#entry-refusal")).to_contain_text("at most")
        page.get_by_label("Grams").fill("15")
        button(page, "Save").click()
        expect(page.locator("#entry")).to_be_hidden()
        button(page, "Log insulin").click()
        page.get_by_label("Units").fill("1,5")
        page.get_by_label("When").select_option("30 minutes ago")
        button(page, "Save").click()
        expect(page.locator("#entries li")).to_contain_text(["15 g carbs", "1.5 U insulin"])
        page.locator("#entries li", has_text="carbs").get_by_role("button", name="Undo").click()
        expect(page.locator("#entries li")).to_have_text([re.compile("1.5 U insulin")])

        receiver.process.kill()
        expect(page.get_by_text("No connection to the receiver")).to_be_in_viewport()
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        expect(page.locator("#value")).to_have_css("text-decoration-line", "line-through")
        expect(page.locator("#chart .band")).to_be_hidden()
        page.screenshot(path=tmp_path / "lost.png", full_page=True)

        receiver.start(receiver.port)
        expect(page.locator("#lost")).to_be_hidden()
        expect(alarm).to_contain_text("Snoozed for another")


def test_an_old_reading_is_struck_out_in_either_unit_and_at_night(browser, bedside):
    receiver = bedside("0.0.0.0:0")
    receiver.measure(*FALLING[:20], 126, newest_age_s=25 * 60)
    with opened(browser, f"{receiver.url}?token={stored_tokens(receiver.state).wearer}") as page:
        expect(page.locator("#now")).to_contain_text(re.compile(r"No recent reading\s+126\s+mg/dL\s+2\d min ago"))
        expect(page.locator("#value")).to_have_css("text-decoration-line", "line-through")
        expect(page.locator("#chart .band")).to_have_count(0)
        button(page, "mg/dL").click()
        expect(page.locator("#value")).to_have_text("7.0")
        page.reload()
        expect(page.locator("#value")).to_have_text("7.0")
        if button(page, "Night").get_attribute("aria-pressed") == "false":
            button(page, "Night").click()
        expect(page.locator("body")).to_have_css("background-color", "rgb(0, 0, 0)")


def test_text_stays_text_and_a_minute_without_the_receiver_sounds(browser, bedside):
    receiver = bedside()
    with opened(browser, receiver.url) as page:
        state = page.request.get(f"{receiver.url}page/state").json() | {"notices": ["<img src=x>"], "alarms": []}
        page.route("**/page/state*", lambda route: route.fulfill(body=json.dumps(state)))
        expect(page.locator("#notices")).to_have_text("<img src=x>")
        button(page, "Sound is off").click()
        wait_for_notes(page, 1)
        page.route("**/page/state*", lambda route: route.abort())
        expect(page.locator("#lost")).to_be_visible()
        before = page.evaluate("notes")
        page.clock.set_system_time(page.evaluate("Date.now()") / 1000 + 60)
        wait_for_notes(page, before)
        button(page, "Silence").click()
        expect(button(page, "Silence")).to_be_hidden()
