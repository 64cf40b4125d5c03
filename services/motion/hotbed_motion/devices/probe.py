"""[probe]: a switch or a sensor beside the nozzle."""

from hotbed_motion.api import (
    CommandError,
    Machine,
    OffsetOptions,
    Options,
    Pin,
    Probe,
    SamplingOptions,
    Script,
    Section,
    Template,
    read_options,
)


class ProbeOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    deactivate_on_each_sample: bool = True
    activate_gcode: Script = Script("")
    deactivate_gcode: Script = Script("")


class ScriptedProbe(Probe):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, ProbeOptions)
        super().__init__(section, machine, options.pin, options.deactivate_on_each_sample)
        self._activate = Template(options.activate_gcode, machine)
        self._deactivate = Template(options.deactivate_gcode, machine)

    async def deploy(self) -> None:
        await self._run_in_place(self._activate)

    async def stow(self) -> None:
        await self._run_in_place(self._deactivate)

    async def _run_in_place(self, template: Template) -> None:
        before = self.toolhead.planner.position[:3]
        await template.run()
        if self.toolhead.planner.position[:3] != before:
            raise CommandError(str(template.script.problem("must leave the toolhead where it was")))


load = ScriptedProbe
OPTIONS = (ProbeOptions, OffsetOptions, SamplingOptions)
