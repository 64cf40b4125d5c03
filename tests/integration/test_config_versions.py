"""A config can always be undone: through each door, on both drivers, and across a farm."""

import asyncio
import subprocess

import aiohttp
import pytest
from moonraker_api import MoonrakerClient, MoonrakerListener

from harness.stack import hotbed
from harness.waiting import until

TYPO = "[gcode_macro HELLO]\ngcod: M117 hello\n"
MACRO = "[gcode_macro WIPE]\ngcode: M117 {}\n"
PAUSING = "G28\nWIPE\nPAUSE\nG1 Z5\n"


class Console(MoonrakerListener):
    def __init__(self):
        self.lines = []

    async def on_notification(self, method, data):
        if method == "notify_gcode_response":
            self.lines += data


class Printer:
    def __init__(self, stack, name):
        self.stack, self.name = stack, name
        self.folder = stack.data / "printers" / name / "config"

    async def get(self, path, **params):
        url = f"/farm/printers/{self.name}/{path}".rstrip("/")
        reply = await self.stack.http.get(url, params=params)
        assert reply.is_success, reply.text
        return reply.json()

    async def post(self, path, /, **body):
        reply = await self.stack.http.post(f"/farm/printers/{self.name}/{path}", json=body)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    async def save(self, name, content, root="config"):
        """The request that Mainsail's editor sends."""
        folder, _, name = name.rpartition("/")
        form = {"files": {"file": (name, content)}, "data": {"root": root, "path": folder}}
        reply = await self.stack.http.post(f"/printers/{self.name}/server/files/upload", **form)
        assert reply.is_success, reply.text

    async def push(self, path, content):
        body = {"path": path, "content": content, "printers": [self.name]}
        reply = await self.stack.http.post("/farm/config/push", json=body, timeout=120)
        assert reply.is_success, reply.text
        return reply.json()["printers"][0]

    async def has(self, name, **fields):
        seen = {}

        async def matches():
            reply = await self.stack.http.get(f"/farm/printers/{self.name}/status")
            seen.update(reply.json().get(name, {}) if reply.is_success else {})
            return fields.items() <= seen.items()

        try:
            await until(matches, 60, poll_s=0.1)
        except AssertionError:
            raise AssertionError(f"{name} never had {fields}; it is {seen}") from None
        return seen

    async def runs(self, version):
        await self.has("config_versions", loaded=version, last_good=version, pending=None)
        await self.has("webhooks", state="ready")

    async def wipe(self):
        config = (await self.get("status"))["configfile"]["config"]
        return config["gcode_macro WIPE"]["gcode"].split()[-1]

    async def include_macros(self):
        await self.runs(1)
        await self.save("macros.cfg", MACRO.format("one"))
        await self.save("printer.cfg", "[include macros.cfg]\n" + self.text())
        await self.post("restart")
        await self.runs(2)

    def text(self, name="printer.cfg"):
        return (self.folder / name).read_text()


async def config_command(stack, *arguments):
    return await asyncio.to_thread(hotbed, "config", *arguments, "--data", stack.data)


async def test_a_bad_save_is_reported_at_once_and_undone_from_a_client(printer, tmp_path):
    stack, sim, console = printer, Printer(printer, "sim1"), Console()
    await sim.runs(1)
    good = sim.text()
    async with aiohttp.ClientSession() as session:
        client = MoonrakerClient(console, "127.0.0.1", stack.port, "", stack.key, session=session)
        assert await client.connect()
        try:
            await sim.save("printer.cfg", TYPO + good)
            await until(lambda: any("2 would not run: printer.cfg:" in x for x in console.lines))
            assert await client.get_klipper_status() == "ready"

            await client.call_method("printer.restart")
            await sim.has("config_versions", offer=1)
            info = await client.call_method("printer.info")
            assert info["state"] == "error" and "send RESTORE_CONFIG" in info["state_message"]
            status = await asyncio.to_thread(hotbed, "status", "--data", stack.data)
            assert "hotbed config restore --printer sim1" in status.stdout

            assert await client.call_method("printer.gcode.script", script="restore_config") == "ok"
            await sim.runs(3)
            assert sim.text() == good

            (sim.folder / "printer.cfg").write_text("[include more/*.cfg]\n" + good)
            await sim.save("more/a.cfg", MACRO.format("one"))
            for method, source, dest in (("copy", "a.cfg", "b.cfg"), ("move", "b.cfg", "c.cfg")):
                places = {"source": f"config/more/{source}", "dest": f"config/more/{dest}"}
                assert "item" in await client.call_method(f"server.files.{method}", **places)
            await client.call_method("server.files.delete_file", path="config/more/c.cfg")
            await sim.save("notes.txt", "not a part of the config")
        finally:
            await client.disconnect()
    await stack.gcode("G28\nBED_MESH_CALIBRATE\nSAVE_CONFIG")
    await sim.runs(9)
    versions = (await sim.get("config/versions"))["versions"][::-1]
    assert [each["cause"] for each in versions] == [
        "as first seen",
        "upload of printer.cfg",
        "back to version 1",
        "edited on the disk",
        "upload of more/a.cfg",
        "copy of more/a.cfg to more/b.cfg",
        "move of more/b.cfg to more/c.cfg",
        "delete of more/c.cfg",
        "SAVE_CONFIG",
    ]
    assert [each["check"] for each in versions[:3]] == ["passed", "failed", "passed"]

    # `patch` judges the diff, by making the second version from the first.
    (copy := tmp_path / "printer.cfg").write_text(good)
    diff = await config_command(stack, "diff", 1, 2)
    await asyncio.to_thread(subprocess.run, ["patch", copy], input=diff.stdout.encode(), check=True)
    kept = await stack.http.get("/farm/printers/sim1/config/versions/2")
    assert copy.read_text() == kept.text == TYPO + good

    # A pushed printer.cfg keeps the calibration, and is not to take another printer's board.
    body, header, saved = sim.text().partition("#*# <")
    moved = await sim.push("printer.cfg", body.replace("sim/mcu", "other/mcu"))
    assert moved["trial"]["objections"] == ["it points [mcu] at another board: serial"]
    await sim.post("bed", mark=(await sim.get(""))["bed"]["mark"])  # it was homed by hand
    assert (await sim.push("printer.cfg", "# pushed\n" + body))["state"] == "applied"
    assert sim.text() == "# pushed\n" + body + header + saved

    # A push waits for a person, and outlives its node. Then it must not undo someone's edit.
    await stack.gcode("G28")
    assert (await sim.push("more/a.cfg", MACRO.format("two")))["state"] == "waiting"
    with stack.no_restarts():
        await stack.kill("motion-sim1")
        (sim.folder / "more/a.cfg").write_text(TYPO)
    state = await sim.has("config_versions", loaded=11, offer=10, pending=None)
    assert "someone has changed that file" in state["failure"]
    assert (await config_command(stack, "restore")).returncode == 0
    await sim.has("config_versions", loaded=12)
    assert sim.text("more/a.cfg") == MACRO.format("one")


@pytest.mark.timeout(300)
async def test_a_push_is_tried_on_every_printer_and_applied_between_prints(stack, tmp_path):
    await stack.start("--sim", 1, "--sim-marlin", 1, "--sim-speed", 20, "--compact")
    sim, marlin = both = Printer(stack, "sim1"), Printer(stack, "marlin1")
    await asyncio.gather(*(each.include_macros() for each in both))
    await sim.save("library/job.gcode", PAUSING, "gcodes")
    await sim.post("print", path="library/job.gcode")
    await sim.has("print_stats", state="paused")
    job = await stack.http.post("/farm/queue", json={"path": "library/job.gcode"})
    assert job.is_success, job.text

    async def push(content, **more):
        body = {"path": "macros.cfg", "content": content, "all": True, **more}
        reply = await stack.http.post("/farm/config/push", json=body, timeout=120)
        return {each["printer"]: each for each in reply.json()["printers"]}

    # A Marlin printer has no such section, and one printer's refusal must hold the other back.
    found = await push(MACRO.format("two") + "[gcode_arcs]\n", force=True)
    assert (found["sim1"]["state"], found["marlin1"]["state"]) == ("passed", "refused")
    found = await push("# The waiting job needs WIPE.\n")
    for each in found.values():
        assert each["state"] == "refused"
        assert "job.gcode line 2: WIPE is not a command" in each["trial"]["objections"][0]
    assert sim.text("macros.cfg") == marlin.text("macros.cfg") == MACRO.format("one")

    (file := tmp_path / "macros.cfg").write_text(MACRO.format("two"))
    done = await config_command(stack, "push", file, "--all")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "marlin1: applied" in done.stdout and "sim1: waiting" in done.stdout
    assert (await marlin.wipe(), await sim.wipe()) == ("two", "one")
    assert sim.text("macros.cfg") == MACRO.format("one")

    # Two people save at once, one of them with a mistake, and each save is a version.
    await asyncio.gather(
        marlin.save("macros.cfg", TYPO), marlin.save("printer.cfg", marlin.text() + "\n")
    )
    await marlin.post("restart")
    await marlin.has("config_versions", loaded=5, offer=3)
    await marlin.post("gcode", script="RESTORE_CONFIG")
    await marlin.runs(6)
    assert await marlin.wipe() == "two"

    # The part is ejected at once, and still the queue's job must wait for the new config.
    (
        await stack.http.patch("/farm/printers/sim1", json={"eject_macro": "G1 Y9"})
    ).raise_for_status()
    await sim.post("resume")
    await sim.has("config_versions", loaded=3)
    await sim.has("print_stats", state="paused")
    assert await sim.wipe() == "two"

    # A restart that waits is given up if the config has been broken by then.
    await sim.post("restart", after_print=True)
    await sim.has("config_versions", pending="restart")
    await sim.save("macros.cfg", TYPO)
    await sim.post("resume")
    state = await sim.has("config_versions", pending=None, loaded=3)
    assert "would not run: macros.cfg:" in state["failure"]
    await sim.has("print_stats", state="complete")

    # This passes the check, but the board has no such pin.
    await sim.post("config/restore", restart=False)
    pin = MACRO.format("three") + "[output_pin lamp]\npin: PZ99\n"
    pushed = await sim.push("macros.cfg", pin)
    assert pushed["state"] == "failed" and "gone back to version 3" in pushed["message"], pushed
    assert await sim.wipe() == "two" and sim.text("macros.cfg") == MACRO.format("two")
