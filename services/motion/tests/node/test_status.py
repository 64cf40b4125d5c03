"""A caller's mirror follows the printer, and never shows a state that may be stale."""

from harness.waiting import until
from hotbed_motion.node import status
from hotbed_motion.node.history import Console, TemperatureHistory
from hotbed_proto import printer as contract
from hotbed_proto.kit.printer_client import Connected, Disconnected, StatusChanged


async def test_only_what_changed_is_sent(driver, printer):
    await until(lambda: driver.is_shown_in(printer.status))
    events = []
    printer.watch(events.append)
    driver.set("extruder", temperature=80.0, target=0.0)
    await until(lambda: any(isinstance(event, StatusChanged) for event in events))
    assert events[-1].delta == {"extruder": {"temperature": 80.0}}


async def test_an_idle_printer_still_shows_every_change(driver, printer, monkeypatch):
    monkeypatch.setattr(status, "STILL_AFTER_S", 0)
    driver.set("idle_timeout", state="Idle")
    await printer.connect()
    driver.set("toolhead", homed_axes="xyz")
    await until(lambda: driver.is_shown_in(printer.status))
    monkeypatch.setattr(status, "STILL_REFRESH_S", 1e9)
    await printer.call(contract.OBJECTS_SUBSCRIBE, contract.Subscribe())
    await printer.call(contract.GCODE_SCRIPT, contract.RunScript("M104 S200"))
    await until(lambda: printer.status["extruder"]["target"] == 200)


async def test_objects_come_and_go(driver, printer):
    await printer.connect()
    del driver.fields["toolhead"]
    driver.fields |= {"fan": {"speed": 0.5}, "gcode_macro NO_VARIABLES": {}}
    await until(lambda: driver.is_shown_in(printer.status))


async def test_a_change_too_large_for_a_message_still_arrives(driver, printer):
    await printer.connect()
    driver.set("configfile", config={"gcode_macro BIG": {"gcode": "G1 X1\n" * 200_000}})
    await until(lambda: driver.is_shown_in(printer.status))


async def test_a_value_that_json_cannot_hold_spoils_nothing_else(driver, printer):
    await printer.connect()
    driver.set("gcode_macro ODD", odd=object(), broken="\ud800", fine=1)
    shown = {"gcode_macro ODD": {"odd": None, "broken": None, "fine": 1}}
    await until(lambda: shown.items() <= printer.status.items())
    result = await printer.call(contract.OBJECTS_QUERY, contract.Query({"gcode_macro ODD": None}))
    assert result.status == shown


async def test_a_node_that_stops_and_returns_is_seen_to(driver, printer, start_node):
    await printer.connect()
    events = []
    printer.watch(events.append)
    await driver.service.stop()
    await until(lambda: events)
    assert (events, printer.state, printer.status) == ([Disconnected()], "disconnected", {})
    await start_node()
    await until(lambda: Connected() in events)
    assert printer.state == "ready"


async def test_what_changed_in_an_outage_is_right_after_it(driver, printer, nats_server):
    await printer.connect()
    nats_server.kill()
    await until(lambda: not printer.connected)
    driver.set("print_stats", state="complete")
    nats_server.start()
    await until(lambda: driver.is_shown_in(printer.status))


async def test_the_node_serves_its_temperature_history(driver, printer):
    store = await until(
        lambda: printer.call(contract.TEMPERATURE_STORE, contract.TemperatureQuery())
    )
    assert {title: series[-1] for title, series in store["extruder"].items()} == {
        "temperatures": 21.5,
        "targets": 0,
        "powers": 0,
    }


def test_temperatures_are_kept_for_twenty_minutes_and_through_a_restart():
    history = TemperatureHistory()
    heaters = {"available_sensors": ["temperature_fan pi"], "available_monitors": ["tmc2240 x"]}
    for second in range(1300):
        fan = {"temperature": second + 0.004, "speed": 1, "rpm": 900}
        objects = {"temperature_fan pi": fan, "tmc2240 x": {"temperature": None}}
        history.sample({"heaters": heaters, **objects})
    history.sample({"webhooks": {"state": "startup"}})
    assert history.series(include_monitors=False) == {
        "temperature_fan pi": {"temperatures": list(range(100, 1300)), "speeds": [1] * 1200}
    }
    assert history.series(include_monitors=True)["tmc2240 x"] == {"temperatures": [None] * 1200}


def test_the_console_history_is_bounded_in_lines_and_in_size():
    console = Console()
    for number in range(1500):
        console.respond(str(number))
    assert [entry.message for entry in console.latest(None)] == list(map(str, range(500, 1500)))
    assert console.latest(0) == []
    for _ in range(100):
        console.respond("x" * 1_000_000)
    assert sum(len(entry.message) for entry in console.latest(None)) <= 2**20
