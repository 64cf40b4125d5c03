"""Every fault in a seeded order, under prints, uploads and commands.

benchmarks/faults.py runs it for longer, through the HOTBED_FAULT_* variables.
"""

import asyncio
import itertools
import json
import os
import random
import signal
from collections import Counter
from contextlib import aclosing, suppress
from functools import partial

import httpx
import pytest

from harness.faults import FragileFarm
from harness.gcode import HEAT_AND_HOME, last_position, tube
from harness.waiting import until
from harness.workshop import Workshop
from hotbed_sim import control

SEED = int(os.environ.get("HOTBED_FAULT_SEED", 1))
ROUNDS = int(os.environ.get("HOTBED_FAULT_ROUNDS", 1))
LASTS_S = float(os.environ.get("HOTBED_FAULT_SECONDS", 1))
CUT_OFF_S = float(os.environ.get("HOTBED_FAULT_CUT_OFF_SECONDS", 7))
ONLY = os.environ.get("HOTBED_FAULT_ONLY", "")
PRINT = HEAT_AND_HOME + tube(25)
FILAMENT_MM = last_position(PRINT)["e"]


class Users:
    """They print on sim1, command sim2 and upload, and note what was acknowledged."""

    def __init__(self, http):
        self.http = http
        self.uploads, self.commands, self.starts = {}, [], 0
        self.leaving = False

    async def keep_doing(self, act):
        for number in itertools.takewhile(lambda _: not self.leaving, itertools.count()):
            with suppress(httpx.HTTPError):
                await act(number)
            await asyncio.sleep(0.3)

    async def upload(self, number):
        content = f"; {number}\n" + "G1 X1\n" * 20_000
        files = {"file": (f"{number}.gcode", content)}
        (await self.http.post("/printers/sim2/server/files/upload", files=files)).raise_for_status()
        self.uploads[f"{number}.gcode"] = content

    async def command(self, number):
        reply = await self.http.post(f"/printers/sim2/printer/gcode/script?script=M118 {number}")
        reply.raise_for_status()
        self.commands.append(f"echo: {number}")

    async def print(self, _number):
        reply = await self.http.post("/printers/sim1/printer/print/start?filename=a.gcode")
        self.starts += reply.is_success


async def listen_to_console(path, heard):
    """On the node's own socket, which no fault touches."""
    reader, writer = await asyncio.open_unix_connection(path)
    writer.write(b'{"id": 1, "method": "gcode/subscribe_output", "params": {}}\x03')
    try:
        while message := json.loads((await reader.readuntil(b"\x03"))[:-1]):
            heard[message.get("params", {}).get("response")] += 1
    finally:
        writer.close()


@pytest.fixture(params=["small", "wide", pytest.param("peers", marks=pytest.mark.peer)])
async def workshop(request, stack):
    """The small farm has none."""
    if request.param == "small":
        yield None
        return
    board, with_peers = stack.data.with_name("board"), request.param == "peers"
    async with Workshop(stack, board, random.Random(SEED), with_peers) as workshop:
        await workshop.switch_on()
        yield workshop


@pytest.mark.timeout(900 + ROUNDS * (500 + 20 * LASTS_S + 2 * CUT_OFF_S))
async def test_no_fault_disturbs_a_print_repeats_a_command_or_loses_data(
    stack, minio, bucket, workshop
):
    http, chance, users, heard = stack.http, random.Random(SEED), Users(stack.http), Counter()

    async def get(path):
        with suppress(httpx.HTTPError):
            return (await http.get(path)).raise_for_status().json()
        return {}

    async def states_are(*expected):
        found = {each["name"]: each["now"]["state"] for each in await get("/farm/printers")}
        return (found.get("sim1"), found.get("sim2")) == expected

    async def ended_prints():
        prints = (await get("/farm/history?printer=sim1&limit=1000")).get("prints", [])
        return all(each["end"] for each in prints) and [each["end"] for each in prints]

    async def end_of(path):
        """By name: a print that began while the clock was ahead stays at the top of the history."""
        prints = (await get("/farm/history?printer=sim1&limit=1000")).get("prints", [])
        return next((each["end"] for each in prints if each["file"]["path"] == path), None)

    async def board():
        return await asyncio.to_thread(control.ask, farm.board / "printers/sim1/sim", "report")

    async with aclosing(FragileFarm(stack, minio)) as farm:
        await farm.start(bucket, *(workshop.board_flags if workshop else ()))
        await until(lambda: states_are("standby", "standby"), poll_s=0.2)
        await http.post("/printers/sim1/server/files/upload", files={"file": ("a.gcode", PRINT)})
        console = asyncio.create_task(
            listen_to_console(farm.board / "printers/sim2/klippy.sock", heard)
        )
        habits = [users.upload, users.command, users.print]
        if workshop:
            await workshop.set_up()
            habits += [workshop.place_orders, workshop.clear_beds]
        acts = asyncio.gather(*map(users.keep_doing, habits))
        for _ in range(ROUNDS):
            faults = list(farm.faults(chance).items())
            if workshop:
                faults += farm.wider_faults(workshop).items()
                await workshop.wait_until_each_prints()
            faults = [(name, fault) for name, fault in faults if ONLY in name]
            assert faults, f"no fault has {ONLY!r} in its name"
            for name, fault in chance.sample(faults, len(faults)):
                await until(lambda: states_are("printing", "standby"), poll_s=0.2)
                print(name, flush=True)
                async with fault:
                    await asyncio.sleep(
                        CUT_OFF_S if "cut off" in name else LASTS_S + chance.random()
                    )
                await until(stack.is_healthy, poll_s=0.2)
                so_far = len(users.uploads), len(users.commands)
                await until(
                    lambda n=so_far: len(users.uploads) > n[0] and len(users.commands) > n[1]
                )
        if workshop:
            await workshop.wait_until_each_prints()
        users.leaving = True
        await acts
        if workshop:
            await workshop.finish_orders()
            print(await workshop.check())
        await until(lambda: states_are("complete", "standby"), poll_s=0.2)

        async def all_are_recorded():
            ends, fed = await ended_prints(), (await board())["position"]["e"]
            return ends and fed == pytest.approx(len(ends) * FILAMENT_MM, abs=0.5) and ends

        ends = await until(all_are_recorded, poll_s=0.2)
        assert len(ends) >= users.starts
        assert {end["outcome"] for end in ends} == {"completed"}
        assert [line for line in users.commands if heard[line] != 1] == []
        assert max(heard.values()) == 1
        console.cancel()
        for name, content in users.uploads.items():
            assert (await http.get(f"/printers/sim2/server/files/gcodes/{name}")).text == content
        for name in users.uploads:
            path = f"/printers/sim2/server/files/metadata?filename={name}"
            assert "scan_error" not in (await until(partial(get, path), 120))["result"]
        print(f"{len(ends)} prints, {len(users.commands)} commands, {len(users.uploads)} uploads")

        files = {"file": ("b.gcode", HEAT_AND_HOME + tube(600))}
        await http.post("/printers/sim1/server/files/upload", files=files, data={"print": "true"})

        async def has_fed_more():
            return (await board())["position"]["e"] > (len(ends) + 3) * FILAMENT_MM

        await until(has_fed_more, 120, poll_s=0.2)
        os.kill(farm.node_pid("sim1"), signal.SIGKILL)
        last = await until(lambda: end_of("b.gcode"), poll_s=0.2)
        assert last["outcome"] == "interrupted"
        assert last["file_position"] > 0
        assert (await board())["heaters"]["extruder"]["duty"] == 0
