"""Spools, wear and alerts on simulated printers, with real Apprise."""

import math
from contextlib import closing

import pytest

from harness.alerts import Phone, send
from harness.gcode import ENDLESS, HEAT_AND_HOME, tube
from harness.stack import hotbed
from harness.waiting import until
from hotbed_sim import standard_config

G_PER_MM = math.pi * 0.875**2 * 1.24 / 1000
SENSOR = "filament_switch_sensor left_feeder"


@pytest.fixture
def phone():
    with closing(Phone()) as phone:
        yield phone


def sliced(seconds):
    mm = round(seconds * 50) * 0.033
    return f"{HEAT_AND_HOME}{tube(seconds)}M104 S0\n; filament used [mm] = {mm:.2f}\n", mm


async def start(stack, phone, *more):
    await stack.start("--sim-speed", 20, *(more or ("--sim", 1)))
    await stack.wait_until_ready()
    await phone.subscribe(stack)


async def restart_farm(stack, phone):
    await phone.catch_up(stack)  # an alert that is still on its way would be sent again
    await stack.kill("farm")
    await until(stack.is_healthy)


async def test_a_runout_and_a_fault_are_one_alert_each_whatever_restarts(stack, phone, tmp_path):
    (tmp_path / "source").mkdir()
    config = tmp_path / "source/printer.cfg"
    config.write_text(f"{standard_config('/dev/none')}\n[{SENSOR}]\nswitch_pin: PG15\n")
    await start(stack, phone, "--sim-config", config)
    await send(stack, "/farm/webhooks", url=f"http://{phone.address}/hook", events=["attention"])
    await stack.wait_for(SENSOR, filament_detected=True)
    await send(stack, "/farm/spools", material="PETG", colour="red", printer="sim1")
    await stack.upload("part.gcode", ENDLESS, print="true")
    await stack.wait_for("print_stats", state="printing")
    await stack.board("set_input", name=SENSOR, active=False)
    await until(phone.titles)
    (alert,) = phone.at("/phone")
    assert alert["title"] == "sim1 has run out of filament"
    assert 'sensor "left_feeder"' in alert["message"]
    assert "Load new red PETG" in alert["message"]
    assert alert["attachments"]

    await phone.catch_up(stack)
    for name in ("farm", "nats"):
        await stack.kill(name)
        await until(stack.is_healthy)
        await until(lambda: attention(stack))
    await stack.board("set_input", name=SENSOR, active=True)
    await stack.post("/printer/print/resume")
    await stack.board("detach_sensor", name="extruder")
    await until(lambda: len(phone.titles()) > 1)
    await restart_farm(stack, phone)
    await until(lambda: attention(stack))
    await phone.catch_up(stack)
    assert len(phone.titles()) == 2
    assert "extruder" in phone.at("/phone")[1]["message"]
    assert list({each["id"]: each["reason"] for each in phone.at("/hook")}.values()) == [
        "paused",
        "fault",
    ]


async def attention(stack):
    reply = await stack.http.get("/farm/printers/sim1")
    return reply.is_success and reply.json()["attention"]


async def test_a_job_waits_for_its_filament_and_the_grams_add_up(stack, phone):
    async def get(path):
        return (await stack.http.get(path)).json()

    async def says(words):
        return words in (await get(f"/farm/queue/{job['id']}"))["reasons"].get("sim1", "")

    async def has_used(mm):
        return (await stack.status("print_stats")).get("filament_used", 0) > mm

    await start(stack, phone)
    content, mm = sliced(400)
    await stack.upload("library/part.gcode", content)
    blue = await send(stack, "/farm/spools", material="PLA", colour="blue", printer="sim1")
    red = await send(stack, "/farm/spools", material="pla", colour="Red", weight_left=1.5)
    needs = {"material": "PLA", "colour": "red"}
    job = await send(stack, "/farm/queue", path="library/part.gcode", needs=needs)
    await send(stack, "/farm/printers/sim1/bed")
    assert await says("blue loaded, not red")
    await send(stack, f"/farm/spools/{red['id']}/load", printer="sim1")
    await until(lambda: says("1.5 g left"))
    await until(phone.titles)
    assert (await stack.status("print_stats"))["state"] == "standby"

    await send(stack, f"/farm/queue/{job['id']}", "PATCH", force=True)
    await until(lambda: "sim1 will run out of filament" in phone.titles())
    assert (await get(f"/farm/spools/{red['id']}"))["ends_at"]
    await until(lambda: has_used(50))
    await send(stack, f"/farm/spools/{blue['id']}/load", printer="sim1")
    await phone.catch_up(stack)
    with stack.no_restarts():
        await stack.kill("farm")
        await stack.wait_for("print_stats", state="complete")
    await until(lambda: "sim1 has finished" in phone.titles())

    (past,) = (await get("/farm/history"))["prints"]
    used = {use["spool_id"]: use["milligrams"] for use in past["spools"]}
    assert list(used) == [red["id"], blue["id"]]
    assert sum(used.values()) == pytest.approx(1000 * mm * G_PER_MM, abs=1)
    for spool in (red, blue):
        left = (await get(f"/farm/spools/{spool['id']}"))["weight_left"]
        assert round(1000 * (spool["weight_left"] - left)) == used[spool["id"]]
    (theirs,) = (await stack.get("/server/history/list"))["jobs"]
    assert theirs["auxiliary_data"][0]["value"] == list(used)
    assert len(phone.titles()) == 3
    assert "sim1" in hotbed("spool", "--data", stack.data).stdout


@pytest.mark.parametrize("printer", ["sim1", "marlin1"])
async def test_wear_is_what_the_moves_add_up_to(stack, printer):
    async def wear():
        return (await stack.http.get(f"/farm/maintenance?printer={printer}")).json()[0]["wear"]

    async def run(script):
        await stack.post(f"/printers/{printer}/printer/gcode/script", script=f"{script}\nM400")

    async def is_ready():
        return (await stack.get(f"/printers/{printer}/server/info"))["klippy_state"] == "ready"

    async def has_fed():
        return (await wear())["filament_m"] == pytest.approx(before["filament_m"] + 0.04)

    await stack.start("--sim", 1, "--sim-marlin", 1, "--sim-speed", 20)
    for _ in range(2):
        await until(is_ready)
        await run(f"{HEAT_AND_HOME}G1 X20 Y20 Z5 F6000")
        before = await wear()
        await run("G1 X120 Y50 Z7 E2\nG1 E-1\nG1 E1\nG1 X20 Y20 Z5 E2\n" * 10)
        await until(has_fed)
        after = await wear()
        for axis, mm in (("x_km", 2000), ("y_km", 600), ("z_km", 40)):
            assert (after[axis] - before[axis]) * 1e6 == pytest.approx(mm, abs=0.01)
        await stack.post(f"/printers/{printer}/printer/firmware_restart")
    assert (await wear())["x_km"] == after["x_km"] > 0.004


async def test_a_late_order_is_told_once(stack, phone):
    await start(stack, phone)
    await stack.upload("library/part.gcode", sliced(1)[0])
    part = {"name": "clip", "count": 5, "material": "PEEK"}
    part["plates"] = [{"path": "library/part.gcode", "parts": 2}]
    await send(stack, "/farm/orders", name="shop", due=1e9, parts=[part])
    await until(phone.titles)
    await restart_farm(stack, phone)
    await send(stack, "/farm/orders", name="fair", due=1e9, parts=[part])
    await until(lambda: len(phone.titles()) > 1)
    assert phone.titles() == ["The order shop is late", "The order fair is late"]


async def test_a_killed_node_is_offline_once_and_its_print_keeps_its_grams(stack, phone):
    async def has_used(mm):
        return (await stack.status("print_stats")).get("filament_used", 0) > mm

    async def ended():
        prints = (await stack.http.get("/farm/history")).json()["prints"]
        return [each for each in prints if each["end"]]

    await start(stack, phone)
    await send(stack, "/farm/printers", name="ghost")
    spool = await send(stack, "/farm/spools", material="PLA", printer="sim1")
    await stack.upload("part.gcode", sliced(900)[0], print="true")
    await until(lambda: has_used(700))
    with stack.no_restarts():
        await stack.kill("motion-sim1")
        await until(phone.titles)
    (past,) = await until(ended)
    await phone.catch_up(stack)
    # The board has shut down without its host. That and the print's end are one event.
    offline, ending = phone.titles()
    assert offline == "sim1 is offline"
    assert ending in ("sim1 has stopped", "sim1 has a failed print")
    left = (await stack.http.get(f"/farm/spools/{spool['id']}")).json()["weight_left"]
    assert round(1000 * (1000 - left)) == past["spools"][0]["milligrams"] > 0
