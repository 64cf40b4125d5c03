"""A print that was cut off, as a person meets it: the offer, the queue and the history."""

import asyncio

import pytest

from harness.stack import hotbed
from harness.waiting import until

RECOVERY = "/farm/printers/sim1/recovery"
LAYER = "G1 Z{z:g} F600\nG1 X60 Y30 E1 F900\nG1 Y60 E1\nG1 X30 E1\nG1 Y30 E1\n"
START = "PRINT_START BED=40 EXTRUDER=200\nM83\nG1 X30 Y30 F6000\n"
PART = START + "".join(LAYER.format(z=layer * 0.3) for layer in range(1, 13)) + "PRINT_END\n"
SPIRAL = "".join(f"G1 X{60 - n % 2 * 30} Z{n / 4 + 0.3:g} E1 F900\n" for n in range(400))
VASE = f"{START}{SPIRAL}PRINT_END\n"


async def test_a_resumed_print_is_the_same_copy_and_the_same_row(stack):
    await stack.start("--compact", "--sim", 1, "--sim-speed", 20)
    await stack.wait_until_ready()
    http = stack.http

    async def states():
        return [copy["state"] for copy in (await http.get(f"/farm/queue/{job}")).json()["copies"]]

    async def history():
        return (await stack.get("/server/history/list"))["jobs"]

    async def has_used(mm):
        return (await stack.status("print_stats")).get("filament_used", 0) > mm

    assert (await http.get(RECOVERY)).status_code == 404
    assert (await http.post(RECOVERY, json={"z": "holds"})).status_code == 404
    await stack.upload("part.gcode", PART.encode())
    new = {"path": "part.gcode", "copies": 2, "needs": {"printer": "sim1"}}
    job = (await http.post("/farm/queue", json=new)).raise_for_status().json()["id"]
    (await http.post("/farm/printers/sim1/bed", json={})).raise_for_status()
    await until(lambda: has_used(18))
    await stack.kill("motion-sim1")
    await stack.wait_for("webhooks", state="error")
    assert "not ready" in (await http.get(RECOVERY)).json()["refusal"]
    await stack.post("/printer/firmware_restart")
    await stack.wait_for("availability", reason="recovery")

    async def rehearsed_offer():
        return (offer := (await http.get(RECOVERY)).json())["ways"] and offer

    offer = await until(rehearsed_offer)
    assert (offer["file"], offer["refusal"], offer["bed_target"]) == ("part.gcode", "", 40)
    assert offer["layer"] == round(offer["height"] / 0.3) and offer["spot"]
    assert {way["z"]: way["is_safe"] for way in offer["ways"]} == {
        "holds": True,
        "probe": True,
        "home": False,
    }
    said = await asyncio.to_thread(hotbed, "recover", "--data", stack.data)
    assert "--z probe probes the bed at X" in said.stdout
    console = [line["message"] for line in (await stack.get("/server/gcode_store"))["gcode_store"]]
    assert "// action:prompt_button Z has held: resume|RECOVER_PRINT Z=holds|primary" in console
    for z, status in (("home", 409), ({"x": 45, "y": 45}, 409), ([45, 70], 409), ("up", 400)):
        assert (await http.post(RECOVERY, json={"z": z})).status_code == status
    before = await stack.board("report")
    assert not any(motor["enabled"] for motor in before["motors"].values())
    assert await states() == ["failed", "waiting"]
    assert [row["status"] for row in await history()] == ["interrupted"]

    both = await asyncio.gather(*(http.post(RECOVERY, json={"z": "holds"}) for _ in range(2)))
    assert sorted(reply.status_code for reply in both) == [200, 409]
    await until(lambda: has_used(30))
    assert await states() == ["printing", "waiting"]
    await http.post("/farm/printers/sim1/emergency-stop")
    await stack.post("/printer/firmware_restart")
    await stack.wait_for("availability", reason="recovery")
    config = "# new\n" + (await http.get("/server/files/config/printer.cfg")).text
    push = {"path": "printer.cfg", "content": config, "all": True, "force": True}
    (pushed,) = (await http.post("/farm/config/push", json=push, timeout=120)).json()["printers"]
    assert pushed["state"] == "waiting" and "may still be resumed" in pushed["message"]
    (await http.post("/farm/printers/sim1/config/cancel")).raise_for_status()
    await stack.gcode("RECOVER_PRINT Z=probe")
    await stack.wait_for("print_stats", state="complete")

    async def is_recorded():
        return await states() == ["completed", "waiting"]

    await until(is_recorded)
    assert (await stack.board("report"))["gap"]["now"] == pytest.approx(3.6, abs=0.04)
    (row,) = await history()
    assert (row["status"], row["filament_used"]) == ("completed", pytest.approx(48, abs=0.1))
    totals = (await stack.get("/server/history/totals"))["job_totals"]
    assert (totals["total_jobs"], totals["total_filament_used"]) == (1, pytest.approx(48, abs=0.1))
    assert (await http.get(RECOVERY)).status_code == 404


async def test_an_offer_can_be_forced_or_given_up_and_its_copy_is_not_printed_again(stack):
    await stack.start("--compact", "--sim", 1, "--sim-speed", 20)
    await stack.wait_until_ready()
    http = stack.http

    async def copies_are(*states):
        copies = (await http.get(f"/farm/queue/{job}")).json()["copies"]
        return tuple(copy["state"] for copy in copies) == states

    async def prints():
        stats = await stack.status("print_stats")
        return stats.get("state") == "printing" and stats["filament_used"] > 4

    async def is_back():
        """The board has shut down only if a heater was already on."""
        return (await stack.status("webhooks")).get("state") in ("error", "ready")

    async def clear_bed():
        (await http.post("/farm/printers/sim1/bed", json={})).raise_for_status()

    async def restart_to_offer():
        await stack.post("/printer/firmware_restart")
        await stack.wait_for("availability", reason="recovery")

    async def stop():
        await until(prints)
        await http.post("/farm/printers/sim1/emergency-stop")
        await restart_to_offer()

    async def assert_given_up():
        assert (await http.get(RECOVERY)).status_code == 404
        assert (await http.post(RECOVERY, json={"z": "holds", "force": True})).status_code == 404
        assert not list((stack.data / "printers/sim1/recovery-v1").iterdir())

    await stack.upload("vase.gcode", VASE.encode())
    new = {"path": "vase.gcode", "copies": 4, "needs": {"printer": "sim1"}}
    job = (await http.post("/farm/queue", json=new)).raise_for_status().json()["id"]
    await clear_bed()
    await until(prints)
    await stack.board("reset")
    await stack.wait_for("webhooks", state="shutdown")
    await restart_to_offer()
    refused = await http.post(RECOVERY, json={"z": "holds"}, timeout=120)
    assert refused.status_code == 409 and "with `force`" in refused.text
    assert (await http.post(RECOVERY, json={"z": "home", "force": True})).status_code == 409
    (await http.post(RECOVERY, json={"z": "holds", "force": True})).raise_for_status()
    await until(lambda: copies_are("printing", "waiting", "waiting", "waiting"))

    await stack.kill("motion-sim1")
    await until(is_back)
    config = "# new\n" + (await http.get("/server/files/config/printer.cfg")).text
    push = {"path": "printer.cfg", "content": config, "all": True, "force": True}
    (pushed,) = (await http.post("/farm/config/push", json=push, timeout=120)).json()["printers"]
    assert pushed["state"] == "waiting"
    (await http.post("/farm/printers/sim1/config/cancel")).raise_for_status()
    await restart_to_offer()
    (await http.delete(RECOVERY)).raise_for_status()
    await assert_given_up()

    async def waits_for_the_bed():
        return "bed_not_clear" in (await http.get("/farm/printers/sim1")).text

    await until(waits_for_the_bed)
    await until(lambda: copies_are("failed", "waiting", "waiting", "waiting"))

    await clear_bed()
    await stop()
    said = await asyncio.to_thread(hotbed, "recover", "--discard", "--data", stack.data)
    assert "has given up vase.gcode" in said.stdout
    await assert_given_up()

    await clear_bed()
    await stop()
    await clear_bed()  # with the offer standing
    await until(lambda: copies_are("failed", "failed", "failed", "printing"))
    assert (await http.get(RECOVERY)).status_code == 404
