"""The status screens: groups of fields, which [display_data GROUP NAME] adds to or replaces."""

from typing import Any

from hotbed_kernel.config.options import Options, Script, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._screen.default_groups import GROUPS, TEMPLATES, Field
from hotbed_motion.machine._screen.formulas import Evaluator, Scope, from_template
from hotbed_motion.machine._screen.frame import Frame, pieces
from hotbed_motion.machine.outputs.display_template import DisplayTemplate

MAX_RENDERS = 50  # for one field, counting the templates that a template calls
Group = list[tuple[str, Field]]  # with the names of their sections, in the order of drawing


class DataOptions(Options, kw_only=True, frozen=True):
    position: str
    text: Script


class _DataSection(Device):
    OPTIONS = (DataOptions,)

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, DataOptions)
        if len(section.name.split()) != 3:
            raise section.error("needs a group and a name, as in [display_data my_group my_field]")
        try:
            row, column = map(int, options.position.split(","))
        except ValueError:
            message = f'position must be a row and a column, not "{options.position}"'
            raise section.error(message, "position") from None
        self.field = Field(row, column, from_template(options.text, machine, str))


def all_groups(machine: Machine) -> dict[str, Group]:
    groups = {group: dict(fields) for group, fields in GROUPS.items()}
    for section in machine.config.of_kind("display_data"):
        group, _, name = section.label.partition(" ")
        fields = groups.setdefault(group, {})  # even if this section has a mistake
        if isinstance(device := machine.devices.get(section.name), _DataSection):
            fields[name] = device.field
    return {
        group: sorted(
            ((f"display_data {group} {name}", field) for name, field in fields.items()),
            key=lambda each: (each[1].row, each[1].column, each[0]),
        )
        for group, fields in groups.items()
    }


async def draw_group(group: Group, frame: Frame, evaluator: Evaluator) -> None:
    for place, field in group:
        renderer = _Renderer(
            evaluator.scope(draw_progress_bar=frame.draw_bar, _has_pixels=frame.has_pixels)
        )
        text = await evaluator.value(place, field.text, renderer.scope, "")
        frame.write(field.row, field.column, pieces(text))


class _Renderer:
    """Gives one field its `render`."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._renders = 0
        scope.variables["render"] = self._render

    def _render(self, name: str, /, **parameters: Any) -> str:
        self._renders += 1
        if self._renders > MAX_RENDERS:
            raise ValueError(f"it calls render() over {MAX_RENDERS} times")
        machine = self.scope.machine
        if isinstance(own := machine.devices.get(f"display_template {name}"), DisplayTemplate):
            return own._render_with(parameters, self.scope.variables)
        if name in TEMPLATES:
            return TEMPLATES[name](self.scope, **parameters)
        names = [*TEMPLATES, *(each.section.label for each in machine.all(DisplayTemplate))]
        raise CommandError(f'There is no display_template "{name}"{suggestion(name, names)}')
