"""[display_template NAME]: text for a screen, or that an LED, a fan or a pin can follow."""

from collections.abc import Mapping
from typing import Any

from hotbed_kernel.config.options import Options, Script, read_option, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.literals import parse_literal
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template, copy_value
from hotbed_motion.driver import CommandError

PARAMETER_PREFIX = "param_"


class DisplayTemplateOptions(Options, kw_only=True, frozen=True):
    text: Script


class DisplayTemplate(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._template = Template(read_options(section, DisplayTemplateOptions).text, machine)
        self._defaults: dict[str, Any] = {}
        for name in section.options:
            if name.startswith(PARAMETER_PREFIX):
                try:
                    self._defaults[name] = parse_literal(read_option(section, name, str))
                except ValueError as error:
                    raise section.error(f"{name} {error}", name) from None

    def with_defaults(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        if unknown := sorted(parameters.keys() - self._defaults.keys()):
            raise CommandError(f"[{self.section.name}] has no {', '.join(unknown)}")
        return {**self._defaults, **parameters}

    def render(self, parameters: Mapping[str, Any], render: object) -> str:
        return self._render_with(parameters, {"render": render})

    def _render_with(self, parameters: Mapping[str, Any], variables: Mapping[str, Any]) -> str:
        return self._template.render({**variables, **copy_value(self.with_defaults(parameters))})
