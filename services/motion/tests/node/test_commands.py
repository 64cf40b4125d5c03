"""G-code runs at most once, and a stop always runs."""

import asyncio
import time

import pytest
from prometheus_client import REGISTRY

from harness.waiting import until
from hotbed_proto import printer as contract
from hotbed_proto.contract import Empty
from hotbed_proto.errors import (
    CommandFailed,
    Conflict,
    Invalid,
    NotFound,
    NotReady,
    OutcomeUnknown,
    Unavailable,
)
from hotbed_proto.kit import printer_client
from hotbed_proto.kit.printer_client import ConsoleLine
from hotbed_proto.printer import GCODE_SCRIPT, RunScript


@pytest.fixture
def send(bus):
    """Send a script with headers of the test's choice."""

    async def send(script, command="c1", boot=None, valid_s=30):
        snapshot = await bus.call(contract.OBJECTS_SUBSCRIBE.of("one"), contract.Subscribe({}))
        headers = {
            contract.COMMAND_HEADER: command,
            contract.BOOT_HEADER: boot or snapshot.boot,
            contract.EXPIRY_HEADER: str(snapshot.eventtime + valid_s),
        }
        return await bus.call(GCODE_SCRIPT.of("one"), RunScript(script), headers=headers)

    return send


async def test_a_caller_reads_its_own_writes(driver, printer):
    await printer.call(GCODE_SCRIPT, RunScript("M104 S210"))
    query = contract.Query({"extruder": ["target", "nothing"], "absent": None, "toolhead": []})
    result = await printer.call(contract.OBJECTS_QUERY, query)
    assert result.status == {
        "extruder": {"target": 210, "nothing": None},
        "absent": {},
        "toolhead": {},
    }


async def test_scripts_run_in_the_order_sent(driver, printer):
    lines = [f"G1 X{number}" for number in range(50)]
    await asyncio.gather(*(printer.call(GCODE_SCRIPT, RunScript(line)) for line in lines))
    assert driver.ran == lines


async def test_refusals_arrive_as_their_kinds(driver, printer):
    with pytest.raises(CommandFailed, match="Must home axis first"):
        await printer.call(GCODE_SCRIPT, RunScript("FAIL"))
    with pytest.raises(NotFound):
        await printer.call(contract.device_endpoint("no/such"), {})
    driver.enter("error")
    with pytest.raises(NotReady, match="Printer is in error"):
        await printer.call(GCODE_SCRIPT, RunScript("G28"))


async def test_a_command_that_comes_twice_runs_once(driver, send):
    await send("G1 X1")
    with pytest.raises(Conflict):
        await send("G1 X1")
    assert driver.ran == ["G1 X1"]


@pytest.mark.parametrize(
    ("stamp", "error"),
    [
        ({"valid_s": -1}, Unavailable),
        ({"boot": "earlier"}, Unavailable),
        ({"valid_s": 1e6}, Invalid),
        ({"valid_s": float("nan")}, Invalid),
    ],
)
async def test_a_late_or_stray_command_never_runs(driver, send, stamp, error):
    with pytest.raises(error):
        await send("G28", **stamp)
    assert driver.ran == []


async def test_m112_stops_the_printer_even_in_an_expired_command(driver, send):
    with pytest.raises(Unavailable):
        await send("G28\nm112\nG1 X1", valid_s=-1)
    assert (driver.stops, driver.ran) == (["M112"], [])


async def test_a_caller_waits_for_as_long_as_the_command_runs(driver, printer, bus, monkeypatch):
    monkeypatch.setattr(printer_client, "PATIENCE_S", 2.0)
    updates = []
    await bus.subscribe(contract.STATUS.of("one"), updates.append)
    heating = asyncio.create_task(printer.call(GCODE_SCRIPT, RunScript("M190 S60")))
    await until(lambda: driver.ran)
    began = time.monotonic()
    await until(lambda: updates and updates[-1].eventtime > began + 2.1)
    driver.hot.set()
    assert await heating == Empty()


async def test_a_command_whose_node_dies_has_an_unknown_outcome(driver, printer, start_node):
    heating = asyncio.create_task(printer.call(GCODE_SCRIPT, RunScript("M190 S60")))
    await until(lambda: driver.ran)
    await driver.service.stop()
    successor = await start_node()
    with pytest.raises(OutcomeUnknown):
        await heating
    assert successor.ran == []


async def test_a_reply_lost_in_an_outage_is_not_a_reason_to_run_again(
    driver, printer, bus, nats_server, monkeypatch
):
    heating = asyncio.create_task(printer.call(GCODE_SCRIPT, RunScript("M190 S60")))
    await until(lambda: driver.ran)
    monkeypatch.setattr(printer_client, "PATIENCE_S", 1.0)
    seen = printer.eventtime
    await until(lambda: printer.eventtime > seen)
    nats_server.kill()
    await until(lambda: not (bus.connected or driver.service.context.bus.connected))
    with pytest.raises(Unavailable):
        await printer.call(GCODE_SCRIPT, RunScript("G28"))
    driver.hot.set()
    with pytest.raises(OutcomeUnknown):
        await heating
    nats_server.start()
    await until(lambda: printer.connected)
    assert driver.ran == ["M190 S60"]


@pytest.mark.parametrize("by_script", [False, True])
async def test_a_stop_passes_a_wait_for_heat(driver, printer, by_script):
    heating = asyncio.create_task(printer.call(GCODE_SCRIPT, RunScript("M190 S60")))
    await until(lambda: driver.ran)
    if by_script:
        await printer.call(GCODE_SCRIPT, RunScript("G1 X5\n  N7 M112 ; now"))
    else:
        await printer.emergency_stop()
    assert driver.state == "shutdown"
    assert not heating.done()
    await until(lambda: printer.state == "shutdown")
    driver.hot.set()
    await heating
    assert driver.ran == ["M190 S60"]


async def test_a_stop_that_could_not_be_delivered_is_sent_until_it_is(
    driver, printer, nats_server, monkeypatch
):
    monkeypatch.setattr(printer_client, "STOP_WAIT_S", 0.05)
    nats_server.kill()
    with pytest.raises(Unavailable, match="NOT confirmed"):
        await printer.emergency_stop()
    nats_server.start()
    await until(lambda: driver.state == "shutdown")


async def test_console_lines_reach_watchers_and_the_history(driver, printer):
    events = []
    printer.watch(events.append)
    await printer.call(GCODE_SCRIPT, RunScript("SAY µ"))
    driver.host.respond("!! bad byte \udcb5")
    await until(lambda: ConsoleLine("!! bad byte ?") in events)
    assert ConsoleLine("// µ") in events
    history = await printer.call(contract.GCODE_STORE, contract.ConsoleQuery(3))
    assert [(entry.type, entry.message) for entry in history.gcode_store] == [
        ("command", "SAY µ"),
        ("response", "// µ"),
        ("response", "!! bad byte ?"),
    ]


async def test_a_stream_on_the_bus_is_shared_and_lapses(driver, printer, bus, monkeypatch):
    heard = []
    await bus.subscribe(contract.STREAMS.of("one"), heard.append)
    dump = contract.device_endpoint("adxl345/dump_adxl345")
    first = await printer.call(dump, {"sensor": "adxl345"})
    assert first == await printer.call(dump, {"sensor": "adxl345"})
    assert first["header"] == ["time", "x_acceleration"]
    (send,) = driver.streams
    send({"data": [[1.0, 2.0]]})
    await until(lambda: heard == [contract.StreamData(first["stream"], {"data": [[1.0, 2.0]]})])
    monkeypatch.setattr(contract, "LEASE_S", 0.01)
    await printer.call(dump, {"sensor": "adxl345"})
    await until(lambda: not driver.streams)


async def test_a_macro_reaches_a_method_registered_on_the_bus(driver, printer, bus):
    heard = []
    await bus.subscribe(contract.REMOTE_CALLS.of("one"), heard.append)
    assert not driver.host.call_remote_method("beep", {})
    await printer.call(contract.REGISTER_REMOTE_METHOD, contract.RemoteMethod("beep"))
    assert driver.host.call_remote_method("beep", {"frequency": 300})
    await until(lambda: heard == [contract.RemoteCall("beep", {"frequency": 300})])


async def test_the_drivers_figures_are_metrics(driver):
    def read(name, **labels):
        return REGISTRY.get_sample_value(f"hotbed_printer_{name}", {"printer": "one", **labels})

    assert (read("retransmits_total"), read("buffer_seconds")) == (3, 1.5)
    assert (read("state", state="ready"), read("state", state="shutdown")) == (1, 0)


async def test_a_printer_has_one_node(driver, start_node):
    with pytest.raises(Conflict, match="already runs"):
        await start_node()
