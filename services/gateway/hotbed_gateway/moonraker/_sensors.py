"""`server.sensors.*`: the readings of sensors on the MQTT broker."""

from typing import Annotated, Any

from msgspec import Meta

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker._links import tell_printers
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto._links import SENSOR_CHANGED, SENSORS, Sensor, SensorNews, SensorQuery


@method("server.sensors.list", http="GET", needs=Permission.VIEW)
async def list_sensors(call: Call, extended: bool = False) -> dict[str, Any]:
    sensors = await call.bus.call(SENSORS, SensorQuery(call.printer_name))
    return {"sensors": {each.id: _shown(each, extended) for each in sensors}}


@method("server.sensors.info", http="GET", needs=Permission.VIEW)
async def info(
    call: Call, sensor: Annotated[str, Meta(min_length=1)], extended: bool = False
) -> dict[str, Any]:
    (found,) = await call.bus.call(SENSORS, SensorQuery(call.printer_name, sensor))
    return _shown(found, extended)


@method("server.sensors.measurements", http="GET", needs=Permission.VIEW)
async def measurements(call: Call, sensor: str = "") -> dict[str, Any]:
    query = SensorQuery(call.printer_name, sensor, with_measurements=True)
    return {each.id: each.measurements for each in await call.bus.call(SENSORS, query)}


@background
async def announce_sensors(gateway: Gateway) -> None:
    def tell(now: SensorNews) -> None:
        tell_printers(gateway, now.printers, "notify_sensor_update", {now.id: now.values})

    await relay(gateway, SENSOR_CHANGED, tell)


def _shown(sensor: Sensor, extended: bool) -> dict[str, Any]:
    shown = {"id": sensor.id, "friendly_name": sensor.name, "type": sensor.type}
    extension = {"parameter_info": sensor.parameters, "history_fields": []} if extended else {}
    return {**shown, "values": sensor.values, **extension}
