"""Outputs that follow a [display_template]."""

import asyncio
import math
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.gcode.literals import parse_literal
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.outputs.display_template import PARAMETER_PREFIX, DisplayTemplate

PERIOD_S = 0.5
MAX_RENDERS = 100  # for one value, counting the templates that a template calls
MAX_CPU_S = 0.25  # a slower template is dropped: it would keep holding up the steppers
Setter = Callable[[list[float]], None]  # takes at least one number, and none below zero


@dataclass(eq=False)
class _Source:
    template: str
    parameters: dict[str, Any]
    has_failed: bool = False


class Following(Device):
    SECTION = "output_templates"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._followers: dict[Hashable, tuple[_Source, Setter]] = {}
        self._is_running = False
        self._renders = 0
        self._deadline = 0.0

    def assign(self, line: Command, outputs: Mapping[Hashable, Setter]) -> None:
        """Have outputs follow the command's TEMPLATE, or none if that is empty."""
        if not (name := line.parameters["TEMPLATE"]):
            for output in outputs:
                self._followers.pop(output, None)
            return
        source = _Source(name, {})
        for key, text in line.parameters.items():
            if key.lower().startswith(PARAMETER_PREFIX):
                try:
                    source.parameters[key.lower()] = parse_literal(text)
                except ValueError as error:
                    raise line.error(f"{key} {error}") from None
        self._named(name).with_defaults(source.parameters)
        self._followers |= {output: (source, setter) for output, setter in outputs.items()}
        if not self._is_running:
            self._is_running = True
            self.machine.spawn(self._follow())

    async def _follow(self) -> None:
        while self._followers:
            for source in dict.fromkeys(source for source, _ in self._followers.values()):
                numbers = self._evaluate(source)
                for followed, setter in self._followers.values():
                    if followed is source:
                        setter(numbers)
                await asyncio.sleep(0)  # a long chain may have a template for each LED
            await self.machine.clock.sleep(PERIOD_S)
        self._is_running = False

    def _evaluate(self, source: _Source) -> list[float]:
        self._renders, self._deadline = 0, time.thread_time() + MAX_CPU_S
        numbers, respond = [0.0], self.machine.gcode.respond
        try:
            numbers = _numbers(self._render(source.template, **source.parameters))
        except CommandError as error:
            if not source.has_failed:
                respond(f"Template {source.template} sets 0: {error}")
            source.has_failed = True
        if time.thread_time() > self._deadline:
            respond(f"Template {source.template} is too slow, and is no longer followed")
            self._followers = {k: v for k, v in self._followers.items() if v[0] is not source}
        return numbers

    def _render(self, name: str, /, **parameters: Any) -> str:
        self._renders += 1
        if self._renders > MAX_RENDERS or time.thread_time() > self._deadline:
            raise CommandError("it calls render() too often")
        return self._named(name).render(parameters, self._render)

    def _named(self, name: str) -> DisplayTemplate:
        found = self.machine.devices.get(f"display_template {name}")
        if not isinstance(found, DisplayTemplate):
            names = [each.section.label for each in self.machine.all(DisplayTemplate)]
            raise CommandError(f'There is no display_template "{name}"{suggestion(name, names)}')
        return found


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",", 4)[:4]]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise CommandError(f'it must give numbers, not "{text.strip()[:60]}"')
    return [max(number, 0.0) for number in numbers]
