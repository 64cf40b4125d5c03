"""The dashboard's navigation, and what holds for every page."""

from playwright.async_api import expect

from harness.browser import open_page
from harness.dashboard import PHONE, check_page, press, sign_in


async def test_a_phone_reaches_every_page(gateway):
    await gateway.http.post("/farm/keys", json={"name": "Orca", "role": "viewer"})
    async with open_page(gateway.url) as page:
        await page.set_viewport_size(PHONE)
        await sign_in(page, gateway.key)
        await press(page, "More")
        await page.get_by_role("link", name="Settings").click()
        await expect(page.get_by_label("Revoke Orca")).to_be_in_viewport(ratio=1)
        await check_page(page, "settings")
