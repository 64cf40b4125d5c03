"""A gateway hears only the printers that its clients ask about."""

import json
from functools import partial

import websockets
from fake_driver import FakeDriver
from playwright.async_api import expect

from harness.browser import open_page, screenshot
from harness.waiting import until
from hotbed_proto.kit import _watched


def heard_by(gateway):
    subjects = [each.subject for each in gateway.service.context.bus.connection.subscriptions]
    ends = (".status", ".summary", ".console")
    return {each.removeprefix("events.printer.") for each in subjects if each.endswith(ends)}


async def test_the_first_answer_is_right_and_the_subscription_ends_with_its_client(
    gateway, start_service, monkeypatch
):
    monkeypatch.setattr(_watched, "LINGER_S", 0.2)
    for name in ("one", "two"):
        await start_service(FakeDriver().serve, f"motion-{name}")

    heard = partial(heard_by, gateway)
    assert not heard()
    assert (await gateway.http.get("/printers/two/api/job")).json()["state"] == "Operational"
    assert heard() <= {"two.status", "two.console"}
    listed = (await gateway.http.get("/farm/printers")).json()
    assert "disconnected" not in [each["now"]["state"] for each in listed]
    await until(lambda: not heard())

    async def next_names():
        return [each["name"] for each in json.loads(await live.recv()).get("printers", ())]

    async def is_told_of_both():
        return await next_names() == ["one", "two"]

    url, key = f"ws://127.0.0.1:{gateway.port}/farm/live", {"X-Api-Key": gateway.key}
    async with websockets.connect(url, additional_headers=key, proxy=None) as live:
        assert await is_told_of_both()
        await live.send(json.dumps({"watch": "one", "only": True}))
        await until(lambda: heard() == {"one.status", "one.console"})
        await live.send(json.dumps({"watch": None}))
        await until(is_told_of_both)
        await until(lambda: heard() == {"one.summary", "two.summary"})
    await until(lambda: not heard())


async def start_with_two_in_need(gateway, start_service):
    for name in ("one", "two"):
        await start_service(FakeDriver().serve, f"motion-{name}")
    await gateway.http.post("/farm/printers/two/emergency-stop")

    async def is_in_need():
        return (await gateway.http.get("/farm/records")).json()[1]["attention"]

    await until(is_in_need)


async def test_a_client_that_asks_for_one_printer_is_told_of_no_other(gateway, start_service):
    async def tick_with(field):
        while not (message := json.loads(await live.recv())).get(field):
            pass
        return message

    await start_with_two_in_need(gateway, start_service)
    url, key = f"ws://127.0.0.1:{gateway.port}/farm/live?only=true", {"X-Api-Key": gateway.key}
    async with websockets.connect(url, additional_headers=key, proxy=None) as live:
        assert json.loads(await live.recv())["printers"] == []
        assert (await tick_with("attention"))["attention"] == 1
        await live.send(json.dumps({"watch": "nobody", "only": True}))
        await live.send(json.dumps({"watch": "one", "only": True}))
        assert [each["name"] for each in (await tick_with("printers"))["printers"]] == ["one"]
        assert not any(subject.endswith(".summary") for subject in heard_by(gateway))
        for name in ("two", "one"):
            await gateway.http.patch(f"/farm/printers/{name}", json={"material": "PETG"})
        assert [each["name"] for each in (await tick_with("records"))["records"]] == ["one"]


async def test_pages_that_show_no_grid_follow_no_other_printer(gateway, start_service):
    await start_with_two_in_need(gateway, start_service)
    asked = []
    async with open_page(gateway.url) as page:
        page.on("request", lambda request: asked.append(request.url.removeprefix(gateway.url)))
        await page.request.post("/access/sign-in", form={"password": gateway.key})
        await page.goto("/#/printers/one")
        await expect(page.get_by_role("heading", name="one")).to_contain_text("Idle")
        await expect(page).to_have_title("(1) one · hotbed")
        await screenshot(page, "one-printer")
        assert not {"/farm/printers", "/farm/records"} & set(asked)
        await page.goto("/#/printers/nobody")
        await expect(page.get_by_text("The farm has no nobody")).to_be_visible()
        await page.goto("/#/history")
        await expect(page.get_by_role("option", name="two")).to_be_attached()
        assert "two.summary" not in heard_by(gateway)
        await page.goto("/#/printers")
        await expect(page.get_by_label("two", exact=True)).to_contain_text("Shut down")
        await screenshot(page, "grid")

        await page.route("**/farm/printers/two", lambda route: route.abort())
        await page.goto("/#/printers/two")
        await expect(page.get_by_role("heading", name="two")).to_contain_text("Shut down")
        await screenshot(page, "without-its-record")
