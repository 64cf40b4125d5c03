"""A gateway hears only the printers that its clients ask about."""

import json

import websockets
from fake_driver import FakeDriver

from harness.waiting import until
from hotbed_proto.kit import _watched


async def test_the_first_answer_is_right_and_the_subscription_ends_with_its_client(
    gateway, start_service, monkeypatch
):
    monkeypatch.setattr(_watched, "LINGER_S", 0.2)
    for name in ("one", "two"):
        await start_service(FakeDriver().serve, f"motion-{name}")

    def heard():
        subjects = [each.subject for each in gateway.service.context.bus.connection.subscriptions]
        ends = (".status", ".summary", ".console")
        return {each.removeprefix("events.printer.") for each in subjects if each.endswith(ends)}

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
