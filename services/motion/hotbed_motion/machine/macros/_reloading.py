"""RELOAD_GCODE_MACROS"""

import asyncio

from hotbed_kernel.config._references import resolve_references
from hotbed_kernel.config.options import Script
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.reader import read_config
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.macros.macro import Macro


async def reload_macros(machine: Machine) -> None:
    """Read the G-code of the existing macros again: of all of them, or after a mistake of none."""
    if machine.offline:  # a rehearsal has no files of its own
        return
    config = await asyncio.to_thread(read_config, machine.config.path, DiskFiles())
    if machine._is_kalico:
        resolve_references(config)
    changes = []
    try:
        if config.problems.errors:
            raise ConfigError(*config.problems.errors)
        for macro in machine.all(Macro):
            section = config.or_empty(macro.section.name)
            option = section.options.get("gcode")
            if option and option.text != macro.section.options["gcode"].text:
                if option.text.lstrip().startswith("!"):
                    raise section.error("gcode is in Python, which only Kalico runs", "gcode")
                script = Script.of(option.text, section, option)
                changes.append((macro, option, Template(script, machine)))
                await asyncio.sleep(0)  # compiling is slow, and heaters share the event loop
    except ConfigError as error:
        raise CommandError(f"No macro was reloaded: {error.problems[0]}") from None
    for macro, option, template in changes:
        macro._template, macro.section.options["gcode"] = template, option
        macro.section.settings = {**macro.section.settings, "gcode": option.text}
    machine.gcode.respond(
        f"Reloaded macros: {', '.join(c[0].section.label for c in changes) or 'none had changed'}"
    )
