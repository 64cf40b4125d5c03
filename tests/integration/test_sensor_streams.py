"""A sensor's samples, from the simulated chip to the clients of a running stack."""

import asyncio
import json
import sys

import pytest

from harness.waiting import PATIENCE_S, until
from hotbed_proto import printer as contract
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import Printers
from hotbed_sim import standard_config

DUMP = "adxl345/dump_adxl345"
HEADER = ["time", "x_acceleration", "y_acceleration", "z_acceleration"]
AT_REST = pytest.approx([0, 0, 9806.65], abs=300)


@pytest.fixture
async def config(tmp_path):
    """Of a simulated board that has an accelerometer, and runs in real time."""
    path, board = tmp_path / "printer.cfg", tmp_path / "sim"
    path.write_text(standard_config(board / "mcu") + "\n[adxl345]\ncs_pin: PK0\nrate: 100\n")
    arguments = ["-m", "hotbed_sim", "--dir", board, "--config", path]
    process = await asyncio.create_subprocess_exec(sys.executable, *arguments)
    try:
        await until((board / "mcu").exists)
        yield path
    finally:
        process.terminate()
        await process.wait()


async def test_samples_reach_the_api_socket_the_bus_and_the_file_api(config, stack):
    await stack.start("--compact", "--printer", f"one=klipper:{config}")
    await stack.wait_for("webhooks", state="ready")

    reader, writer = await asyncio.open_unix_connection(stack.data / "printers/one/klippy.sock")
    params = {"sensor": "adxl345", "response_template": {"key": 7}}
    writer.write(json.dumps({"id": 1, "method": DUMP, "params": params}).encode() + b"\x03")
    async with asyncio.timeout(PATIENCE_S):
        reply, batch = [json.loads((await reader.readuntil(b"\x03"))[:-1]) for _ in range(2)]
    writer.close()
    assert reply == {"id": 1, "result": {"header": HEADER}}
    assert (batch["key"], batch["params"]["overflows"]) == (7, 0)
    time, *felt = batch["params"]["data"][0]
    assert felt == AT_REST
    assert 0 < time < (await stack.status("toolhead"))["estimated_print_time"]

    url, heard = (stack.data / "run/bus.url").read_text().strip(), []
    async with Bus(url, "client") as bus:
        await bus.wait_connected()
        await bus.subscribe(contract.STREAMS.of("one"), heard.append)
        async with Printers(bus) as printers:
            first = await printers["one"].call(
                contract.device_endpoint(DUMP), {"sensor": "adxl345"}
            )
            await until(lambda: heard)
    assert (first["header"], first["stream"]) == (HEADER, heard[0].stream)
    assert heard[0].params["data"][0][1:] == AT_REST

    await stack.gcode("ACCELEROMETER_MEASURE\nG4 P1000\nACCELEROMETER_MEASURE NAME=rest")
    file = await stack.http.get("/server/files/config/measurements/adxl345-rest.csv")
    assert [float(value) for value in file.text.splitlines()[-1].split(",")[1:]] == AT_REST
