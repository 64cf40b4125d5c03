"""Alerts, maintenance and spools through the REST API, with a node that only reports."""

from contextlib import closing

import pytest

import hotbed_farm.service
from harness.links import Inbox
from harness.waiting import until
from hotbed_farm import _attendant
from hotbed_farm._alerts import courier, lookout
from hotbed_proto.farm import RECORD_PRINT, PrintEnding, PrintFact
from hotbed_proto.files import FileRef
from hotbed_proto.usage import RECORD_USAGE, Run

ADDRESSES = "/farm/alerts/addresses"


class FlakyInbox(Inbox):
    is_down = False
    stalls = has_stalled = False

    def answer(self, verb, path, body):
        if self.stalls and not self.has_stalled:
            self.has_stalled = True
            return super().answer(verb, "/hang", body)
        return (500, {}) if self.is_down else super().answer(verb, path, body)


@pytest.fixture
def inbox():
    with closing(FlakyInbox()) as inbox:
        yield inbox


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(lookout, "LOOK_S", 0.02)
    monkeypatch.setattr(courier, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(_attendant, "OFFLINE_AFTER_S", 0.0)


@pytest.fixture
async def node(connect):
    return await connect("motion-one")


async def send(gateway, path, verb="POST", **body):
    return (await gateway.http.request(verb, path, json=body)).raise_for_status().json()


async def restart_farm(gateway, start_service):
    await gateway.farm.stop()
    gateway.farm = await start_service(hotbed_farm.service.run, "farm")


def failure(id):
    end = PrintEnding("error", 9.0, "Move out of range", total_duration=4000)
    return PrintFact(id, FileRef(f"{id}.gcode", "0" * 64, 1, 0.0), 1.0, None, end)


async def test_an_alert_that_a_restart_cuts_off_is_sent_again(gateway, start_service, node, inbox):
    await send(gateway, ADDRESSES, url=f"json://{inbox.address}/phone")
    inbox.stalls = True
    await node.call(RECORD_PRINT, failure("a"))
    await until(lambda: inbox.has_stalled)
    await restart_farm(gateway, start_service)
    (alert,) = await until(lambda: inbox.at("/phone"))
    assert alert["title"] == "one has a failed print"
    assert "may have had it already" in alert["message"]


async def test_an_alert_waits_for_its_service_and_arrives_once(gateway, start_service, node, inbox):
    url = f"json://{inbox.address}/s3cret"
    mine = await send(gateway, ADDRESSES, url=url)
    await send(gateway, ADDRESSES, url=f"json://{inbox.address}/two", printers=["two"])
    camera = {"name": "top", "address": f"http://{inbox.address}/camera"}
    inbox.is_down = True
    for _ in range(2):
        await node.call(RECORD_PRINT, failure("a"))
    tried = await send(gateway, f"{ADDRESSES}/{mine['id']}/test")
    assert (tried["pending"], tried["last_delivery"]) == (1, None)
    assert "refused" in tried["last_error"]
    await restart_farm(gateway, start_service)
    inbox.is_down = False
    await until(lambda: inbox.messages)
    await send(gateway, "/farm/printers/one/cameras", **camera)
    await node.call(RECORD_PRINT, failure("b"))
    await until(lambda: len(inbox.messages) > 1)
    first, second = inbox.at("/s3cret")
    assert first["title"] == "one has a failed print"
    assert "Move out of range.\na.gcode ended after 1 h 7 min.\nMend" in first["message"]
    assert [each["mimetype"] for each in second["attachments"]] == ["image/jpeg"]
    # Neither printer has ever joined, so neither is offline.
    alerts = (await gateway.http.get("/farm/alerts")).json()
    assert [each["event"] for each in alerts] == ["failed", "failed"]
    assert not inbox.at("/two")
    for path in (ADDRESSES, "/farm/audit"):
        assert "s3cret" not in (await gateway.http.get(path)).text
    for bad in ("nothing://s3cret", f"{url}, {url}2", url):
        reply = await gateway.http.post(ADDRESSES, json={"url": bad})
        assert reply.status_code in (400, 409)
        assert "s3cret" not in reply.text


async def test_a_task_falls_due_by_wear_and_is_told_once(gateway, start_service, node):
    async def alerts():
        return [each["title"] for each in (await gateway.http.get("/farm/alerts")).json()]

    async def task():
        return (await gateway.http.get("/farm/maintenance?printer=one")).json()[0]["tasks"][0]

    await node.call(RECORD_USAGE, Run("a", {"printing": 7200}, {"x": 5e6, "extruder1": 2000}))
    added = await send(gateway, "/farm/maintenance", name="Oil X", counter="x_km", every=10)
    assert [(each["printer"], each["since"]) for each in added] == [("one", 0), ("two", None)]
    for mm in (9e6, 8e6):  # the second is late
        await node.call(RECORD_USAGE, Run("a", {}, {"x": mm}))
    assert ((await task())["since"], (await task())["due"]) == (4, False)
    await node.call(RECORD_USAGE, Run("b", {}, {"x": 6e6}))
    await until(alerts)
    await restart_farm(gateway, start_service)
    done = await send(gateway, f"/farm/maintenance/{added[0]['id']}/done", note="EP2")
    assert (done["since"], done["due"]) == (0, False)
    (entry,) = (await gateway.http.get("/farm/maintenance/log")).json()
    wear = {"hours": 2, "x_km": 15, "filament_m": 2, "extruder1_filament_m": 2}
    assert (entry["name"], entry["note"], entry["wear"]) == ("Oil X", "EP2", wear)
    await send(gateway, f"/farm/maintenance/{done['id']}", "PATCH", name="Grease X", every=1)
    await node.call(RECORD_USAGE, Run("b", {}, {"x": 7e6}))
    await until(lambda: _has(alerts, "one needs maintenance: Grease X"))
    assert await alerts() == ["one needs maintenance: Grease X", "one needs maintenance: Oil X"]
    reply = await gateway.http.post(
        "/farm/maintenance", json={"name": "a", "every": 1, "counter": "x"}
    )
    assert "x_km" in reply.json()["error"]["message"]


async def _has(listing, item):
    return item in await listing()


async def test_an_operator_of_one_printer_reaches_no_other(gateway):
    key = await send(gateway, "/farm/keys", name="k", role="operator", printers=["one"])
    theirs = await send(gateway, "/farm/spools", material="PLA", printer="two")
    free = await send(gateway, "/farm/spools", material="ASA", weight_left=300)
    (task,) = await send(gateway, "/farm/maintenance", name="Oil", every=1, printers=["two"])
    http = gateway.client({"X-Api-Key": key["secret"]})
    assert [each["id"] for each in (await http.get("/farm/spools")).json()] == [free["id"]]
    for path, body, status in (
        (f"/farm/spools/{free['id']}/load", {"printer": "two"}, 403),
        (f"/farm/spools/{theirs['id']}/load", {"printer": "one"}, 403),
        (f"/farm/spools/{theirs['id']}/unload", {}, 404),
        (f"/farm/maintenance/{task['id']}/done", {}, 404),
        (f"/farm/spools/{free['id']}/load", {"printer": "one"}, 200),
    ):
        assert (await http.post(path, json=body)).status_code == status, path
    assert (await http.get("/farm/printers/one")).json()["loaded"]["left_g"] == 300
