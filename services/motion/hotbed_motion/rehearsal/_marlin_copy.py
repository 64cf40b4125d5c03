"""A copy of the Marlin driver with no port. It refuses the same lines as the real one."""

from collections.abc import Callable

from hotbed_kernel.config.reader import read_config
from hotbed_motion.clock import RealClock
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Host, Status
from hotbed_motion.drivers.marlin._bed import Bed
from hotbed_motion.drivers.marlin._dialect import dialect_of
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import Heater, Heaters
from hotbed_motion.drivers.marlin.link import MarlinLink
from hotbed_motion.drivers.marlin.loading import MarlinMachine, _load_devices
from hotbed_motion.drivers.marlin.moves import Moves
from hotbed_motion.drivers.marlin.replies import Reading
from hotbed_motion.machine.macros.macro import Macro
from hotbed_motion.rehearsal.messages import Setup
from hotbed_motion.rehearsal.stand_in import RESTORED, _OneFile
from hotbed_proto.status_objects import Toolhead

Answerer = Callable[[str], list[str]]


class DriverCopy(MarlinMachine):
    may_differ = False  # a macro has read what only the printer knows, or a person has intervened

    def status(self, name: str) -> Status | None:
        self.may_differ |= name.partition(" ")[0] not in RESTORED
        return super().status(name)


class _InstantLink(MarlinLink):
    def __init__(self, firmware: Firmware, answer: Answerer) -> None:
        super().__init__()
        self.is_open, self._firmware, self._answer = True, firmware, answer

    def send(self, command: bytes) -> int:
        for line in self._answer(command.decode()):
            self._firmware._on_line(line)
        self.done = self.issued = self.issued + 1
        return self.issued


def bed_of(setup: Setup) -> Bed:
    head = Toolhead(setup.status)
    (x, y, z), high = head.axis_minimum[:3], head.axis_maximum
    return Bed((x, y, z), (high[0], high[1], high[2]))


async def copy_driver(setup: Setup, host: Host, answer: Answerer) -> DriverCopy:
    """`answer` stands in for the firmware: it gets each line, and gives the replies."""
    status = setup.status
    config = read_config(setup.config_file, _OneFile(status["configfile"]["config"]))
    machine = DriverCopy(config, host, RealClock(), offline=True)
    _load_devices(machine)
    firmware, told = machine.part(Firmware), status["marlin"]
    firmware.link, firmware.bed = _InstantLink(firmware, answer), bed_of(setup)
    firmware.firmware_name, firmware.capabilities = told["firmware_name"], told["capabilities"]
    firmware.dialect = dialect_of(firmware.firmware_name, firmware.capabilities)
    for name in status["heaters"]["available_heaters"]:
        heater = machine.load(config.or_empty(name), Heater)
        assert isinstance(heater, Heater)
        now = status.get(name, {})
        if now.get("temperature"):  # the config may name one that the firmware lacks
            heater.update(Reading(now["temperature"], now["target"] * setup.is_idle, None))
    await machine.start()
    for macro in machine.all(Macro):
        macro.restore(status.get(macro.name, {}))
    if setup.is_idle:
        _restore(machine, status["gcode_move"], Toolhead(status).extruder)
    machine.may_differ = not setup.is_idle or bool(config.of_kind("delayed_gcode"))
    return machine


def _restore(machine: Machine, moves: Status, extruder: str) -> None:
    state = machine.part(Moves).state
    for name in ("absolute_coordinates", "absolute_extrude", "speed_factor", "extrude_factor"):
        setattr(state, name, moves[name])
    x, y, z = moves["homing_origin"][:3]
    state.homing_origin = state.base_position = (x, y, z, 0.0)
    machine.part(Heaters).tool = int(extruder.removeprefix("extruder") or 0)
