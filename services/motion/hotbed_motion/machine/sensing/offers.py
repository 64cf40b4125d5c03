"""How clients and commands pick one of several sensors."""

from collections.abc import Callable
from dataclasses import dataclass, field

from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import declared_commands
from hotbed_motion.driver import CommandError, Status, Unsubscribe
from hotbed_motion.machine.sensing.bulk import BulkSensor, Row


@dataclass
class _Dump:
    header: list[str]
    sensors: dict[str, tuple[BulkSensor, Callable[[list[Row]], Status]]] = field(
        default_factory=dict
    )

    async def __call__(
        self, params: Status, send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        name = params.get("sensor", params.get("load_cell"))
        if not isinstance(name, str) or name not in self.sensors:
            raise CommandError(f"sensor must be one of: {', '.join(self.sensors)}")
        sensor, fields = self.sensors[name]
        await sensor.read(0)  # a sensor that isn't there is an error, not a silent stream

        def forward(rows: list[Row]) -> None:
            send({"errors": sensor.errors, "overflows": sensor.overflows, **fields(rows)})

        return {"header": self.header}, sensor.listen(forward).close


def offer_stream(
    device: Device,
    sensor: BulkSensor,
    endpoint: str,
    header: list[str],
    fields: Callable[[list[Row]], Status] = lambda rows: {"data": rows},
) -> None:
    dump = device.machine.streams.setdefault(endpoint, _Dump(header))
    assert isinstance(dump, _Dump)
    dump.sensors[device.section.label] = sensor, fields


def offer_as_default(device: Device, kind: type[Device]) -> None:
    """In `wire`: commands that name no sensor go to the one with no name, or to the only one."""
    peers, gcode = device.machine.all(kind), device.machine.gcode
    unnamed = [peer for peer in peers if peer.section.name == peer.section.kind]
    if len(peers) == 1 or device is min(unnamed, key=lambda peer: peer.name, default=None):
        for declaration, handler in declared_commands(device):
            if declaration.name in gcode.entries:
                gcode.entries[declaration.name].handlers.setdefault(None, handler)
