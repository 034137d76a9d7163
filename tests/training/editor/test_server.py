"""The editor's route, and its page in headless Chromium."""

import asyncio
import re

import aiohttp
import pytest
from playwright.sync_api import expect

from dtvd import local_page
from dtvd.cardiac.candidates import Profile
from dtvd.training.editor.server import Editor
from dtvd.training.label_file import read_rows
from tests.monitor.rig import Monitor
from tests.recordings import writers

ACCEPT = {"name": "accept", "r_ms": 20_000}


def post(editor, body, **headers):
    """As the page would, but for the headers given."""

    async def exchange():
        with local_page.listening(0) as listener:
            async with (
                local_page.served(editor.application(), listener) as address,
                aiohttp.ClientSession() as web,
            ):
                own = {"Origin": address.rstrip("/"), "Authorization": f"Bearer {editor.token}"}
                async with web.post(f"{address}api/v1/action", json=body, headers=own | headers) as answer:
                    return await answer.json() if answer.ok else answer.status

    return asyncio.run(exchange())


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (ACCEPT, {"Authorization": "Bearer wrong"}, 403),
        (ACCEPT, {"Origin": "http://other.invalid"}, 403),
        (ACCEPT, {"Host": "other.invalid", "Origin": "http://other.invalid"}, 403),
        ({"name": "delete"}, {}, 400),
        (ACCEPT | {"r_ms": "NaN"}, {}, 400),
        ([ACCEPT] * 100, {}, 413),
    ],
)
def test_a_request_that_is_not_the_pages_changes_nothing(reviewing, labels, body, headers, status):
    before = labels.read_bytes()
    assert post(Editor(reviewing()), body, **headers) == status
    assert labels.read_bytes() == before


def test_after_another_programs_change_the_editor_goes_on_from_that_version(reviewing, labels):
    editor, whole = Editor(reviewing()), labels.read_text()
    labels.write_text("half a line")
    assert "cannot be read now" in post(editor, ACCEPT)["message"]
    labels.write_text(whole.replace(",model,", ",Ben,", 1))
    refused = post(editor, ACCEPT)
    assert (refused["ok"], "Ada" in labels.read_text()) == (False, False)
    assert post(editor, ACCEPT)["ok"]
    assert {row.labelled_by for row in read_rows(labels)} == {"Ada", "Ben", "model"}


@pytest.mark.long
def test_a_recording_is_labelled_with_the_keyboard_and_survives_a_kill(page, proposed, tmp_path):
    signals, proposals = proposed
    writers.edf(tmp_path / "p.edf", signals.ecg, signals.scg, 1000)
    labels, name = tmp_path / "p.ref.csv", "<b>Ada</b>"

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)
        expect(page.locator("body")).to_have_attribute("aria-busy", "false")

    with Monitor("annotate", tmp_path / "p.edf", "--edit", "--by", name) as editor:
        page.goto(editor.origin)
        expect(page.locator("#message")).to_contain_text("Open the whole address")
        page.goto(editor.address)
        expect(page.locator("#group-title")).to_have_text(re.compile(r"Group \d of 3"))
        press("ArrowUp", "ArrowUp", "ArrowDown")
        expect(page.locator("#group-ac .cycle")).to_have_count(page.locator("#beats button").count())
        for trace in ("ecg", "scg", "envelope"):
            expect(page.locator(f"#beat-plot .{trace}").first).to_be_visible()

        before = labels.read_bytes()
        press("m", "ArrowRight")
        expect(page.locator("#beat-facts")).to_contain_text(f"Labelled by: {name}")
        row = read_rows(labels)[25]
        assert row.from_r_ms(Profile.MC) > proposals[25].from_r_ms(Profile.MC) + 5
        press("Control+z")
        assert labels.read_bytes() == before

        # A click near the AC mark snaps back to its extremum.
        mark = page.locator("#group-ac line.mark").bounding_box()
        page.mouse.click(mark["x"] + 6, mark["y"] + 30)
        expect(page.locator("#counts")).to_contain_text("changed")
        assert read_rows(labels)[25].from_r_ms(Profile.AC) == pytest.approx(
            proposals[25].from_r_ms(Profile.AC), abs=1
        )

        press("b", "r")
        for _ in range(6):
            if "Every beat" not in page.inner_text("#message"):
                press("Enter")
            if "nothing to accept" in page.inner_text("#message"):
                press("b", "r")
        expect(page.locator("#message")).to_contain_text("Every beat has been reviewed")
        editor.process.kill()
        editor.process.wait()
        press("u")
        expect(page.locator("#message")).to_contain_text("does not answer")
    rows = read_rows(labels)
    assert sum(row.use and row.labelled_by == name for row in rows) >= len(rows) - 3
    assert any(row.note == "rejected" for row in rows)
