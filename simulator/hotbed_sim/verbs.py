"""What can be asked of a running simulator. Each public method is a verb of the control socket."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_type_hints

import msgspec
from msgspec import Meta

from hotbed_sim.control import ControlError
from hotbed_sim.hardware._coil import CoilFault
from hotbed_sim.hardware._screens.paged import Paged
from hotbed_sim.hardware.chips.tmc import Fault
from hotbed_sim.hardware.circuit import PRIMARY
from hotbed_sim.machine import Machine
from hotbed_sim.port import Port

Share = Annotated[float, Meta(ge=0, le=1)]
Millimetres = Annotated[float, Meta(ge=-1000, le=1000)]
Celsius = Annotated[float, Meta(ge=-100, le=1000)]
Ppm = Annotated[float, Meta(ge=-100_000, le=100_000)]
Grams = Annotated[float, Meta(ge=-1e6, le=1e6)]
Hertz = Annotated[float, Meta(ge=1, le=500)]
Part = TypeVar("Part")


class Verbs:
    def __init__(self, machine: Machine, ports: dict[str, Port]) -> None:
        self._machine, self._ports = machine, ports

    def report(self) -> dict[str, Any]:
        report = self._machine.report()
        for name, port in self._ports.items():
            report["boards"][name]["host_present"] = port.has_host
        return report

    def mark(self) -> None:
        self._machine.observer.mark()

    def detach_sensor(self, name: str, detached: bool = True) -> None:
        _pick(self._machine.heaters, name).sensor_attached = not detached

    def detach_heater(self, name: str, detached: bool = True) -> None:
        _pick(self._machine.heaters, name).attach_heater(not detached)

    def set_temperature(self, name: str, temp: Celsius) -> None:
        _pick(self._machine.heaters, name).set_temperature(temp)

    def set_input(self, name: str, active: bool | None) -> None:
        _pick(self._machine.switches, name).force(active)

    def screen(self, name: str = "display") -> dict[str, Any]:
        if (screen := _pick(self._machine._panels, name).screen) is None:
            raise ControlError(f"[{name}] has no lcd_type that is simulated")
        return screen.look()

    def detach_screen(self, name: str = "display") -> None:
        if not isinstance(screen := _pick(self._machine._panels, name).screen, Paged):
            raise ControlError(f"[{name}] is not on I2C")
        screen.is_detached = True

    def turn(self, detents: Annotated[int, Meta(ge=-1000, le=1000)]) -> dict[str, Any]:
        return {"seconds": _pick(self._machine._panels, "display").turn(detents)}

    def press(
        self, button: str = "click", seconds: Annotated[float, Meta(ge=0, le=60)] = 0.15
    ) -> dict[str, Any]:
        return {"seconds": _pick(self._machine._panels, "display").press(button, seconds)}

    def bed(self, tilt_x: Millimetres = 0, tilt_y: Millimetres = 0, warp: Millimetres = 0) -> None:
        bed = self._machine.bed
        bed.tilt_x_mm, bed.tilt_y_mm, bed.warp_mm = tilt_x, tilt_y, warp

    def slip(self, name: str, mm: Millimetres) -> None:
        _pick(self._machine.motors, name).origin_mm += mm

    def block_fan(self, name: str, blocked: bool = True) -> None:
        _pick(self._machine.fans, name).block(blocked)

    def tmc_fault(self, name: str, fault: Fault) -> None:
        _pick(self._machine.drivers, name).suffer(fault)

    def load(self, name: str, grams: Grams) -> None:
        _pick(self._machine.load_cells, name).grams = grams

    def coil(
        self,
        name: str,
        fault: CoilFault = "none",
        temp: Celsius | None = None,
        noise_hz: Annotated[float, Meta(ge=0, le=1e6)] | None = None,
    ) -> None:
        coil = _pick(self._machine._coils, name)
        coil.fault = fault
        if temp is not None:
            coil.body.set_temperature(temp)
        if noise_hz is not None:
            coil.noise_hz = noise_hz

    def filament_width(self, mm: Annotated[float, Meta(ge=0, le=5)]) -> None:
        self._machine._filament_width.mm = mm

    def resonance(self, x_hz: Hertz, y_hz: Hertz) -> None:
        self._machine.toolhead.tune(x_hz, y_hz)

    def reset(self, board: str = PRIMARY) -> None:
        _pick(self._machine.boards, board).reset()

    def drift(self, ppm: Ppm, board: str = PRIMARY) -> None:
        _pick(self._machine.boards, board).clock.drift(ppm)

    def unplug(self, board: str = PRIMARY) -> None:
        _pick(self._ports, board).unplug()

    def replug(self, board: str = PRIMARY, reset: bool = True) -> None:
        if reset:
            self.reset(board)
        _pick(self._ports, board).plug()

    def noise(
        self, drop: Share = 0, corrupt: Share = 0, seed: int = 0, board: str = PRIMARY
    ) -> None:
        _pick(self._ports, board).set_noise(drop, corrupt, seed)


def obey(verbs: Verbs, request: object) -> dict[str, Any]:
    """Checks a request against its verb's signature, and carries it out."""
    if not isinstance(request, dict):
        raise ControlError('a request is an object such as {"do": "report"}')
    given = dict(request)
    known = {name: verb for name, verb in vars(Verbs).items() if not name.startswith("_")}
    verb = _pick(known, str(given.pop("do", "")))
    types = get_type_hints(verb, include_extras=True)
    try:
        inspect.signature(verb).bind(verbs, **given)
    except TypeError as error:
        raise ControlError(f"{verb.__name__}: {error}") from None
    for key, value in given.items():
        try:
            given[key] = msgspec.convert(value, types[key], strict=False)
        except msgspec.ValidationError as error:
            raise ControlError(f"{verb.__name__}: {key}: {error}") from None
    return verb(verbs, **given) or {}


def _pick(parts: Mapping[str, Part], name: str) -> Part:
    if name not in parts:
        raise ControlError(f'there is no "{name}"; choose from: {", ".join(parts) or "nothing"}')
    return parts[name]
