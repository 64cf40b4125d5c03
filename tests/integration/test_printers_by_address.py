"""Printers by address in a whole farm, wherever it runs. The printers are stand-ins for a Duet."""

import asyncio
import shlex
import subprocess
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from playwright.async_api import expect

from harness.browser import open_page
from harness.compose import Compose
from harness.dashboard import check_page, press, sign_in
from harness.duet_printer import DuetPrinter
from harness.stack import HOTBED, clean_environ, hotbed
from harness.waiting import until


async def command(stack, *words):
    return await asyncio.to_thread(hotbed, *words, "--data", stack.data)


async def add(http, name, far, **changes):
    body = {"name": name, "driver": far.spec, "key": far.key, **changes}
    return await http.post("/farm/printers", json=body)


async def states_become(http, **expected):
    seen = {}

    async def hold():
        with suppress(httpx.HTTPError):
            listed = (await http.get("/farm/printers")).raise_for_status().json()
            seen.clear()
            seen.update({each["name"]: each["now"]["state"] for each in listed})
        return seen == expected

    with suppress(AssertionError):
        await until(hold, poll_s=0.1)
    assert seen == expected


async def test_an_address_is_tested_and_one_printers_fault_harms_no_other(stack):
    async with DuetPrinter() as first, DuetPrinter() as second:
        await stack.start("--compact")
        for changes, cause in [
            ({"key": "not the one"}, "key"),
            ({"driver": f"moonraker:{first.address}"}, "not Moonraker"),
            ({"driver": "klipper:printer.cfg"}, "takes a key"),
        ]:
            refused = await add(stack.http, "a", first, **changes)
            assert refused.status_code == 400 and cause in refused.text
        assert (await stack.http.get("/farm/printers")).json() == []

        both = await asyncio.gather(*(add(stack.http, name, first) for name in ("a", "twin")))
        assert sorted(each.status_code for each in both) == [201, 409]
        name = "a" if both[0].is_success else "twin"
        assert (await add(stack.http, name, second)).status_code == 409

        (stack.data / "printers/b").mkdir()
        (stack.data / "printers/b/outbox.json").write_text('{"version": 99}')
        await second.switch_off()
        assert "refused" in (await add(stack.http, "b", second)).text
        await second.switch_on()
        adding = asyncio.create_task(add(stack.http, "b", second))
        own_log = stack.data / "printers/b/logs/klippy.log"
        await until(lambda: own_log.exists() and "from a newer version" in own_log.read_text())
        first.start_at_screen("0:/gcodes/theirs.gcode")
        await states_become(stack.http, **{name: "printing"}, b="disconnected")
        assert await stack.is_healthy()
        (stack.data / "printers/b/outbox.json").unlink()
        await adding
        await states_become(stack.http, **{name: "printing"}, b="standby")

        metrics = (await stack.http.get("/farm/printers/b/metrics")).text
        assert 'printer="b"' in metrics and f'printer="{name}"' not in metrics
        operator = {"X-Api-Key": await stack.new_key("operator", "b")}
        assert (
            await stack.http.get("/farm/printers/b/address", headers=operator)
        ).status_code == 403


async def test_a_backup_brings_back_a_printer_with_its_key(stack, tmp_path):
    async with DuetPrinter() as far, DuetPrinter(key=far.key) as moved:
        await stack.start()
        added = await command(stack, "printer", "add", "a", far.spec, "--key", far.key)
        assert added.returncode == 0, added.stderr
        assert (await command(stack, "backup", tmp_path / "a.zip")).returncode == 0
        await command(stack, "printer", "address", "a", "--driver", moved.spec)
        await stack.wait_for("remote", address=moved.address)
        assert (await command(stack, "printer", "remove", "a")).returncode == 0
        assert (await stack.http.get("/farm/printers")).json() == []
        restored = await command(stack, "restore", tmp_path / "a.zip", "--replace")
        assert restored.returncode == 0, restored.stderr
        await stack.wait_for("remote", address=far.address)
        await stack.wait_for("webhooks", state="ready")
        assert (await command(stack, "printer", "address", "a")).stdout == f"{far.spec}\n"
        assert "fault" not in (await command(stack, "doctor")).stdout


async def test_a_node_elsewhere_and_a_reload_take_the_key_from_the_settings(stack):
    async with DuetPrinter() as far, DuetPrinter() as near:
        await stack.start("--compact")
        (stack.data / "near.key").write_text(near.key)
        table = f'[printers.near]\ndriver = "{near.spec}"\nkey_file = "near.key"\n'
        (stack.data / "hotbed.toml").write_text(table)
        assert (await command(stack, "reload")).returncode == 0
        joining = await command(stack, "printer", "add", "far", "--driver", far.spec, "--node")
        (board := stack.data.with_name("board")).mkdir()
        (board / "hotbed.toml").write_text(f'[printers.far]\nkey = "{far.key}"\n')
        words = [HOTBED, *shlex.split(joining.stdout)[1:], "--data", board]
        with subprocess.Popen(words, env=clean_environ()) as node:  # noqa: ASYNC220
            try:
                far.start_at_screen("0:/gcodes/theirs.gcode")
                await states_become(stack.http, near="standby", far="printing")
                assert (await stack.http.delete("/farm/printers/far")).status_code == 204
            finally:
                node.terminate()
                await asyncio.to_thread(node.wait)
        assert far.status == "processing"
        refused = await stack.http.patch("/farm/printers/near/address", json={"key": "x"})
        assert "in the settings" in refused.text


async def test_the_dashboard_adds_a_printer_and_changes_its_key(stack):
    await stack.start("--compact")
    async with DuetPrinter() as far, open_page(stack.url) as page:
        await sign_in(page, stack.key)
        await press(page, "Add by address")
        dialog = page.get_by_role("dialog")
        await dialog.get_by_label("Name").fill("duet1")
        await dialog.get_by_role("combobox").select_option("duet")
        await dialog.get_by_label("Address").fill(far.address)
        await press(page, "Test and add")
        await expect(dialog.get_by_role("alert")).to_contain_text("key")
        await check_page(page, "add-by-address")
        await dialog.get_by_label("Password").fill(far.key)
        await press(page, "Test and add")
        await page.get_by_role("link", name="duet1").click()
        panel = page.get_by_role("region", name="Connection")
        await expect(panel).to_contain_text("RepRapFirmware")
        await check_page(page, "connection")
        far.key = "another password"
        await press(panel, "Change")
        await dialog.get_by_label("Password").fill(far.key)
        await press(page, "Test and save")
        await expect(dialog).to_have_count(0)
        await states_become(stack.http, duet1="standby")


async def test_compose_runs_a_printer_by_address():
    with TemporaryDirectory(prefix="hotbed-") as folder, closing(Compose(Path(folder))) as compose:
        compose.run()
        for name in ("nats", "auth", "farm", "gateway", "network"):
            compose.start(name)
        url, key = f"http://127.0.0.1:{compose.ports['7125']}", {"X-Api-Key": compose.run("key")}
        async with (
            DuetPrinter() as far,
            httpx.AsyncClient(base_url=url, headers=key, timeout=60, trust_env=False) as http,
        ):
            try:
                await until(lambda: compose.is_healthy("gateway"), poll_s=0.5)
                await until(lambda: compose.is_healthy("network"), poll_s=0.5)
                (await add(http, "a", far)).raise_for_status()
                await states_become(http, a="standby")
                compose.processes["network"].kill()
                await states_become(http, a="disconnected")
                compose.start("network")
                await states_become(http, a="standby")
            finally:
                print(compose.logs())  # shown if the test has failed
