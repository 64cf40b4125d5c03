"""The driver `moonraker`, on real Moonraker over Klipper's real host."""

import asyncio
import subprocess
from contextlib import asynccontextmanager, closing, suppress

import httpx
import pytest

from harness import far_moonraker
from harness.links import PICTURE, WebServer
from harness.stack import hotbed
from harness.waiting import until

pytestmark = [pytest.mark.peer, pytest.mark.timeout(500)]

PRINTER = "/farm/printers/voron"


class Camera(WebServer):
    def answer(self, verb, path, body):
        return 200, PICTURE


class Cable:
    """Passes connections on, and breaks when Moonraker sends `last_words`, which are lost."""

    def __init__(self, port):
        self.port, self.last_words, self.is_broken, self._writers = port, None, False, []

    async def carry(self, reader, writer):
        with suppress(OSError), closing(writer):
            if not self.is_broken:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
                self._writers += [writer, far_writer]
                await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))

    async def _copy(self, reader, writer):
        with closing(writer):
            while data := await reader.read(65536):
                if self.last_words and self.last_words in data:
                    self.last_words, self.is_broken = None, True
                    for each in self._writers:
                        each.close()
                    return
                writer.write(data)


@asynccontextmanager
async def cable_to(far):
    cable = Cable(far.port)
    with closing(await asyncio.start_server(cable.carry, "127.0.0.1", 0)) as server:
        cable.address = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield cable


async def history(stack):
    """Oldest first, as (file, outcome)."""
    prints = (await stack.http.get("/farm/history")).raise_for_status().json()["prints"]
    return [(each["file"]["path"], (each["end"] or {}).get("outcome")) for each in prints][::-1]


async def history_becomes(stack, *expected):
    async def holds():
        with suppress(httpx.HTTPError):
            return await history(stack) == list(expected)

    with suppress(AssertionError):
        await until(holds, poll_s=0.2)
    assert await history(stack) == list(expected)


async def clear_bed(stack):
    async def is_taken():
        return (await stack.http.post(f"{PRINTER}/bed", json={"clear": True})).is_success

    await until(is_taken, poll_s=0.2)


async def shown(stack):
    return (await stack.http.get(PRINTER)).raise_for_status().json()


async def test_it_is_added_by_address_and_prints_through_our_restarts(stack, tmp_path):
    with closing(Camera()) as camera:
        section = f"[webcam top]\nstream_url: /none\nsnapshot_url: http://{camera.address}/s\n"
        async with far_moonraker.serve(tmp_path, section) as far:
            await stack.start()
            driver = f"moonraker:{far.address}"
            refused = await stack.http.post(
                "/farm/printers", json={"name": "voron", "driver": driver, "key": "not-the-key"}
            )
            assert refused.status_code == 400 and "refuses the key" in refused.text
            (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf" + far.key.encode() + b"\r\n")
            flags = ["--data", stack.data, "--driver", driver, "--key-file", tmp_path / "secret"]
            added = await asyncio.to_thread(hotbed, "printer", "add", "voron", *flags)
            assert "voron has been added: Klipper" in added.stdout, added.stderr
            assert (await shown(stack))["now"]["state"] == "standby"

            await stack.gcode("M140 S45")
            assert (await stack.status("heater_bed"))["target"] == 45
            await stack.gcode("M140 S0")

            async def cameras():
                return (await stack.http.get(f"{PRINTER}/cameras")).json()

            (top,) = await until(cameras)
            picture = await stack.http.get(f"{PRINTER}/cameras/{top['id']}/picture")
            assert (top["name"], picture.content) == ("top", PICTURE)

            # The bed of this printer.cfg ends at 350 mm.
            await stack.upload("wide.gcode", "G28\nG1 X900 F3000\n")
            refused = await stack.http.post("/printer/print/start?filename=wide.gcode")
            assert "line 2" in refused.text and "out of range" in refused.text
            assert not list(far.gcodes.rglob("*.gcode"))

            name = "µ part #1.gcode"
            await stack.upload(name, far.gcode)
            await stack.post("/printer/print/start", filename=name)
            assert await far.received() == far.gcode.encode()
            await stack.post("/printer/print/pause")
            assert (await far.print_stats())["state"] == "paused"
            await stack.post("/printer/print/resume")

            await stack.kill("network")
            await stack.wait_for("print_stats", state="printing", filename=name)
            reloaded = await asyncio.to_thread(hotbed, "reload", "--data", stack.data)
            assert reloaded.returncode == 0, reloaded.stderr
            await stack.wait_for("print_stats", state="printing", filename=name)
            await far.kill("moonraker")
            assert far.address in (await stack.wait_for("webhooks", state="error"))["state_message"]
            await stack.stop()
            await stack.start("--compact")
            await stack.wait_for("remote", cause="unreachable")
            await history_becomes(stack, (name, None))
            far.start("moonraker")
            await stack.wait_for("print_stats", state="printing", filename=name)

            assert (await stack.http.delete(PRINTER)).status_code == 204
            assert (await far.print_stats())["state"] == "printing"
            again = {"name": "voron", "driver": driver, "key": far.key}
            (await stack.http.post("/farm/printers", json=again)).raise_for_status()
            await history_becomes(stack, (name, None))
            await far.finish()
            await history_becomes(stack, (name, "completed"))

            await far.set_key("a-key-that-has-been-renewed")
            await stack.wait_for("remote", cause="wrong_key")
            change = {"key": "a-key-that-has-been-renewed"}
            (await stack.http.patch(f"{PRINTER}/address", json=change)).raise_for_status()
            assert (await shown(stack))["now"]["state"] == "complete"

            pages = ["/farm/audit", "/farm/printers", f"{PRINTER}/address", f"{PRINTER}/status"]
            told = [(await stack.http.get(page)).raise_for_status().text for page in pages]
            told += [subprocess.check_output(["ps", "axeww"], text=True)]  # noqa: ASYNC221
            assert not [text for text in told if far.key in text or change["key"] in text]
            files = [file for file in stack.data.rglob("*") if file.is_file()]
            assert not [file for file in files if far.key.encode() in file.read_bytes()]
            (holder,) = [file for file in files if change["key"].encode() in file.read_bytes()]
            assert holder.stat().st_mode & 0o077 == 0


async def test_other_peoples_prints_are_recorded_and_ours_never_starts_twice(stack, tmp_path):
    async with far_moonraker.serve(tmp_path) as far, cable_to(far) as cable:
        stack.data.mkdir(mode=0o700)
        (stack.data / "hotbed.toml").write_text(f'[printers.voron]\nkey = "{far.key}"\n')
        flags = ("--compact", "--printer", f"voron=moonraker:{cable.address}")
        await stack.start(*flags)
        await stack.wait_until_ready()
        await clear_bed(stack)
        await far.print_at_screen("theirs.gcode")
        await history_becomes(stack, ("theirs.gcode", None))
        assert not (await shown(stack))["bed"]["clear"]
        await far.ask("POST", "/printer/print/cancel")
        past = [("theirs.gcode", "cancelled")]
        await history_becomes(stack, *past)

        await stack.stop()  # and the same file is printed while nobody looks
        await far.print_at_screen("theirs.gcode", "G4 P700\nM400\n")

        async def is_complete():
            return (await far.print_stats())["state"] == "complete"

        await until(is_complete)
        await stack.start(*flags)
        past += [("theirs.gcode", "completed")]
        await history_becomes(stack, *past)

        await stack.upload("blink.gcode", "M117 over at once\n")
        for _ in range(3):
            await stack.post("/printer/print/start", filename="blink.gcode")
            past += [("blink.gcode", "completed")]
            await history_becomes(stack, *past)
        await far.ask("POST", "/printer/gcode/script", script="SDCARD_RESET_FILE")
        await stack.wait_for("print_stats", state="standby")

        await stack.upload("ours.gcode", far.gcode)
        await far.fill_card(True)
        refused = await stack.http.post("/printer/print/start?filename=ours.gcode")
        assert "disk is full" in refused.text
        assert (await stack.status("remote"))["cause"] == "card_full"
        await far.fill_card(False)

        cable.last_words = b"File opened"
        job = {"path": "ours.gcode", "needs": {"printer": "voron"}}
        (await stack.http.post("/farm/queue", json=job)).raise_for_status()
        await clear_bed(stack)
        await stack.wait_for("remote", cause="unreachable")
        await stack.kill("server")
        await stack.wait_for("remote", cause="unreachable")
        cable.is_broken = False
        await history_becomes(stack, *past, ("ours.gcode", None))
        await far.finish()
        past += [("ours.gcode", "completed")]
        await history_becomes(stack, *past)
        jobs = (await far.ask("GET", "/server/history/list"))["jobs"]
        assert [each["filename"] for each in jobs].count("hotbed/ours.gcode") == 1

        await stack.post("/printer/print/start", filename="ours.gcode")
        await stack.post("/printer/emergency_stop")
        await stack.wait_for("webhooks", state="shutdown")
        past += [("ours.gcode", "klippy_shutdown")]
        await history_becomes(stack, *past)
        await stack.post("/printer/firmware_restart")
        await stack.wait_until_ready()

        await stack.post("/printer/print/start", filename="ours.gcode")
        await far.kill("klipper")
        down = await stack.wait_for("webhooks", state="error")
        assert "Klipper is not running" in down["state_message"]
        await history_becomes(stack, *past, ("ours.gcode", "error"))
