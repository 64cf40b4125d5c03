"""People at the dashboard, and the checks that each of its pages must pass."""

import os
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import expect

from harness.browser import PATIENCE_S, screenshot
from harness.peers import missing

DESKTOP = {"width": 1500, "height": 1000}
PHONE = {"width": 360, "height": 740}
PASSWORD = "correct horse"
AXE = Path(os.environ.get("AXE_CORE") or Path(__file__).parents[2] / "node_modules/axe-core")

RUN_AXE = """async () => (await axe.run({ resultTypes: ["violations"] })).violations.flatMap(
  ({ id, nodes }) => nodes.map((node) => `${id}: ${node.html.slice(0, 150)} ${node.failureSummary}`)
)"""
# A row of segments is made to be scrolled sideways.
OFF_SCREEN = """(width) => [...document.querySelectorAll("a, button, input, select, textarea, td")]
  .filter((each) => each.checkVisibility() && !each.closest(".segments"))
  .filter((each) => {
    const { left, right } = each.getBoundingClientRect();
    return left < 0 || right > width + 1;
  })
  .map((each) => each.outerHTML.slice(0, 150))"""


async def sign_in(page, password, username="", at="/"):
    """With no name, the password is the admin key."""
    await page.request.post("/access/sign-in", form={"username": username, "password": password})
    await page.goto(at)
    await expect(page.get_by_role("navigation", name="Pages")).to_be_visible()


@asynccontextmanager
async def another_person(page, base_url, phone=False):
    """A page with cookies of its own, in the same browser."""
    other = await page.context.browser.new_page(
        base_url=base_url, locale="en-US", viewport=PHONE if phone else DESKTOP, has_touch=phone
    )
    other.set_default_timeout(PATIENCE_S * 1000)
    try:
        yield other
    finally:
        await other.close()


async def press(within, name):
    """The last button of that name, which is the dialog's if one is open."""
    await within.get_by_role("button", name=name, exact=True).last.click()


def _axe_source():
    if not AXE.is_dir():
        missing("axe-core is not installed; run npm install")
    return (AXE / "axe.min.js").read_text()


async def axe_findings(page):
    """What any of axe's default rules finds in the page as it is now."""
    if not await page.evaluate("'axe' in window"):
        await page.evaluate(_axe_source())
    return await page.evaluate(RUN_AXE)


async def check_page(page, name):
    """It must pass axe and fit the screen: light and dark, on a desktop and on a phone."""
    await expect(page.locator(".skeleton")).to_have_count(0)
    faults, size_before = [], page.viewport_size
    for screen, size in (("desktop", DESKTOP), ("phone", PHONE)):
        await page.set_viewport_size(size)
        for theme in ("dark", "light"):
            await page.evaluate("(theme) => document.documentElement.dataset.theme = theme", theme)
            await page.emulate_media(color_scheme=theme)
            await screenshot(page, f"{name}-{screen}-{theme}")
            faults += [f"{screen}, {theme}: {found}" for found in await axe_findings(page)]
        outside = await page.evaluate(OFF_SCREEN, size["width"])
        faults += [f"off a {screen}'s screen: {element}" for element in outside]
    await page.set_viewport_size(size_before)
    assert not faults, "\n".join([name, *faults])
