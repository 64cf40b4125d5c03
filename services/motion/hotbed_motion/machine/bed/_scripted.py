"""A probe on a pin, which the owner's G-code deploys and stows."""

from hotbed_kernel.config.options import Options, Pin, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.bed.probe import Probe


class _ScriptedOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    deactivate_on_each_sample: bool = True
    activate_gcode: Script = Script("")
    deactivate_gcode: Script = Script("")


class _ScriptedProbe(Probe):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, _ScriptedOptions)
        super().__init__(section, machine, options.pin, options.deactivate_on_each_sample)
        self._activate = Template(options.activate_gcode, machine)
        self._deactivate = Template(options.deactivate_gcode, machine)

    async def deploy(self) -> None:
        await self._run_in_place(self._activate)

    async def stow(self) -> None:
        await self._run_in_place(self._deactivate)

    async def _run_in_place(self, template: Template) -> None:
        before = self.toolhead.planner.position[:3]
        with self.toolhead.planner._unblended():
            await template.run()
        if self.toolhead.planner.position[:3] != before:
            raise CommandError(str(template.script.problem("must leave the toolhead where it was")))
