"""Makes the queue's starts wait until their circuit has power for a heat-up.

Nothing is measured, and nothing is stored. What each printer draws is worked out from its status
and from the prints that have not ended, so a print counts whoever started it, and a restart of the
farm forgets nothing. Where that is in doubt, the higher figure counts.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Set
from sqlite3 import Connection

from hotbed_farm._planning.budget import admitted, load_watts
from hotbed_farm.queue import _store
from hotbed_farm.queue._fleet import Fleet
from hotbed_farm.queue._obstacles import is_printing
from hotbed_proto._shifts import Activity, CircuitState
from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import Heater, Heaters, PrintStats

NEARLY_HOT_C = 5.0
UNHEARD_S = 10.0  # after the farm's start, a silent printer may just not have been heard yet
BLIND_S = 1200.0  # how long the heat-up of a printer that is offline is taken to last


class Power:
    def __init__(self, fleet: Fleet, starting: Callable[[], Set[str]]) -> None:
        self.waiting: list[str] = []  # printers that have a job but no power, as they came
        self._fleet = fleet
        self._starting = starting
        self._began = time.monotonic()
        self._heard: dict[str, tuple[float, Activity]] = {}  # the last of a printer, now offline

    def unended(self, db: Connection, printers: Iterable[str] | None = None) -> set[str]:
        """Those printers of the circuits that have a start or a print with no known end."""
        names = self._fleet.circuit_of if printers is None else printers
        return {name for name in names if any(_store.unsettled(db, name))}

    def hear(self, printer: str) -> None:
        """Call this when a printer's status changes. Once it is offline, its status is gone."""
        if status := self._fleet.status(printer):
            self._heard[printer] = time.monotonic(), activity_of(status)
        elif printer in self._heard:
            self._heard[printer] = time.monotonic(), self._heard[printer][1]

    def ask(self, printer: str, unended: Set[str]) -> bool:
        """Whether the printer may heat up now. If not, it keeps its place in the line."""
        if printer not in self.waiting:
            self.waiting.append(printer)
        name = self._fleet.circuit_of.get(printer)
        if is_admitted := name is None or printer in self._admitted(name, unended):
            self.waiting.remove(printer)
        return is_admitted

    def leave(self, printer: str) -> None:
        if printer in self.waiting:
            self.waiting.remove(printer)

    def due(self, unended: Set[str]) -> list[str]:
        """The waiting printers that may now start."""
        circuit_of = self._fleet.circuit_of
        names = {circuit_of[printer] for printer in self.waiting if printer in circuit_of}
        freed = [printer for printer in self.waiting if printer not in circuit_of]
        return freed + [printer for name in names for printer in self._admitted(name, unended)]

    def state(self, name: str, unended: Set[str]) -> CircuitState:
        circuit = self._fleet.circuits[name]
        activity = {each: self._activity(each, each in unended) for each in circuit.printers}
        line = [printer for printer in self.waiting if printer in circuit.printers]
        load = load_watts(circuit, activity)
        return CircuitState(name, circuit.watts, circuit.printers, load, activity, line)

    def _admitted(self, name: str, unended: Set[str]) -> list[str]:
        state = self.state(name, unended)
        return admitted(self._fleet.circuits[name], state.activity, state.waiting)

    def _activity(self, printer: str, is_unended: bool) -> Activity:
        now, status = time.monotonic(), self._fleet.status(printer)
        if printer in self._starting():
            return "heating"
        if status:
            return "heating" if is_unended and not is_printing(status) else activity_of(status)
        # Its node goes on printing without us.
        if printer not in self._heard:
            blind_s = BLIND_S if is_unended else UNHEARD_S
            last: Activity = "heating" if now < self._began + blind_s else "idle"
        else:
            since, last = self._heard[printer]
            if now > since + BLIND_S:
                last = "idle"
            elif is_unended and last == "idle":  # it fell silent during a start
                last = "heating"
        return "printing" if is_unended and last == "idle" else last


def activity_of(status: Status) -> Activity:
    heaters = [Heater(status, name) for name in Heaters(status).available_heaters]
    targeted = [heater for heater in heaters if heater.target > 0]
    if any(heater.temperature < heater.target - NEARLY_HOT_C for heater in targeted):
        return "heating"
    # A print that has not extruded may yet turn a heater on, as after homing or probing.
    is_heat_over = targeted and estimate_of(status).heating == 0
    if is_printing(status) and not PrintStats(status).print_duration and not is_heat_over:
        return "heating"
    return "printing" if targeted or is_printing(status) else "idle"


def reasons(states: Iterable[CircuitState]) -> Mapping[str, str]:
    """Why each waiting printer waits."""
    told = {}
    for state in states:
        for printer in state.waiting:
            told[printer] = (
                f'it waits its turn for power: the circuit "{state.name}" carries '
                f"{state.load_watts:g} W of {state.watts:g} W, and a heat-up takes "
                f"{state.printers[printer].heating_watts:g} W"
            )
    return told
