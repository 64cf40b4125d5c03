"""Folders, and many files at once."""

import re

import pytest
from playwright.async_api import expect

from harness.dashboard import check_page, press, sign_in

pytestmark = pytest.mark.slow

ODD = "50% off? #1 é"


async def paths(farm):
    found = (await farm.get("/files?search=gcode"))["entries"]
    return sorted(entry["path"].removeprefix("library/") for entry in found)


async def test_a_folder_is_renamed_moved_and_kept_in_the_url(farm, page):
    await farm.upload("old/a.gcode")
    await farm.upload("shelf/b.gcode")
    await sign_in(page, farm.key, at="/#/library")
    await press(page, "Rename old")
    await page.get_by_role("dialog").get_by_label("Name").fill(ODD)
    await press(page, "Rename")
    await press(page, f"Move {ODD}")
    dialog = page.get_by_role("dialog")
    await expect(dialog.get_by_role("button", name="shelf")).to_be_visible()
    await expect(dialog.get_by_role("button", name=ODD)).to_be_hidden()  # not into itself
    await check_page(page, "move")
    await press(dialog, "shelf")
    await press(dialog, "Move here")
    await expect(dialog).to_be_hidden()
    assert await paths(farm) == [f"shelf/{ODD}/a.gcode", "shelf/b.gcode"]

    await page.get_by_role("link", name="shelf").click()
    await page.get_by_role("link", name=ODD).click()
    await page.reload()
    await expect(page.get_by_role("article")).to_have_text([re.compile("^a.gcode")])
    await page.go_back()
    await expect(page.get_by_role("article")).to_have_count(2)


async def test_many_files_are_queued_moved_and_deleted(farm, page):
    for name in ("a.gcode", "b.gcode", "c.gcode", "shelf/b.gcode"):
        await farm.upload(name)
    await sign_in(page, farm.key, at="/#/library")
    bar, dialog = page.get_by_role("region", name="Selection"), page.get_by_role("dialog")

    async def with_chosen(letters, action):
        for letter in letters:
            await page.get_by_label(f"Select {letter}.gcode").check()
        await press(bar, action)

    await with_chosen("ac", "Queue")
    await press(dialog, "Queue")
    await expect(bar).to_be_hidden()
    assert len((await farm.get("/queue"))["jobs"]) == 2

    await with_chosen("ab", "Move")
    await press(dialog, "shelf")
    await press(dialog, "Move here")
    await expect(dialog.get_by_role("alert")).to_contain_text("1 of 2 failed")
    await press(dialog, "Back")
    await expect(bar).to_contain_text("1 item selected")
    await with_chosen("c", "Delete")  # b, which could not be moved, is still chosen
    await expect(dialog.get_by_role("listitem")).to_have_count(2)
    await press(dialog, "Delete")
    await expect(dialog).to_be_hidden()
    assert await paths(farm) == ["shelf/a.gcode", "shelf/b.gcode"]
