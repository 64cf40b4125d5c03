"""The DS18B20, which Klipper's Linux process reads through the kernel's one-wire driver."""

import re
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import START_DELAY_S, Response
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat._digital.polling import period_for
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.boards import Wiring

FAILURES_ALLOWED = 4  # in a row, after which the firmware shuts down
_MOST_THOUSANDTHS = (1 << 31) - 1


class OneWireOptions(Options, kw_only=True, frozen=True):
    serial_no: str
    sensor_mcu: Located
    ds18_report_time: Annotated[float, Meta(ge=1)] = 3.0


class Ds18b20:
    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        options = read_options(section, OneWireOptions)
        if not re.fullmatch(r"[\w-]{1,26}", options.serial_no, re.ASCII):
            message = "serial_no must be a name in /sys/bus/w1/devices, such as 28-031674b175ff"
            raise section.error(message, "serial_no")
        self._name, self._serial, self._watch = section.name, options.serial_no, watch
        self._period_s = period_for(section, machine, watch, options.ds18_report_time)
        self._board = board = machine.part(Wiring).board(options.sensor_mcu)
        self._oid, self._channel = board.new_oid(), board.channel()
        self._trouble: str | None = None
        board.on_configure(options.sensor_mcu.origin, self._configure)
        board.on_start(self._start)
        board.diagnoses.append(self._diagnose)

    def _configure(self) -> None:
        self._rest_ticks = self._board.ticks(self._period_s)
        self._board.add_config(
            "config_ds18b20",
            oid=self._oid,
            serial=self._serial.encode(),
            max_error_count=FAILURES_ALLOWED,
        )

    def _start(self, reused: bool) -> None:
        board = self._board
        board.on_response("ds18b20_result", self._report, self._oid)
        self._channel.send(
            "query_ds18b20",
            oid=self._oid,
            clock=board.clock32(board.now() + START_DELAY_S),
            rest_ticks=self._rest_ticks,
            min_value=round(min(self._watch.min_temp * 1000, _MOST_THOUSANDTHS)),
            max_value=round(min(self._watch.max_temp * 1000, _MOST_THOUSANDTHS)),
        )

    def _report(self, result: Response) -> None:
        if result["fault"]:  # the value is then an old one
            self._trouble = "does not answer"
            return
        celsius = result["value"] / 1000
        is_allowed = self._watch.min_temp <= celsius <= self._watch.max_temp
        self._trouble = None if is_allowed else f"is at {celsius:.1f} °C"
        self._watch.on_reading(self._board.time_of(result["next_clock"]) - self._period_s, celsius)

    def _diagnose(self, reason: str) -> str | None:
        if "DS18B20" in reason and self._trouble:
            return f"The DS18B20 of [{self._name}] {self._trouble}."
        return None
