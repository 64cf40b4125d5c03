"""Sorts a probe's sections: its own, those that it reads, and those left by another plugin."""

from collections.abc import Callable

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine


def load_part(
    section: Section,
    machine: Machine,
    build: Callable[[Section, Machine], Device],
    reads: Callable[[str], bool],
) -> Device:
    """`reads` tells by the rest of a section's name whether the probe reads it."""
    main = machine.config.sections.get(section.kind)
    if section is main and not section.saved:
        return build(section, machine)
    if not section.saved and (main is None or main.saved):
        raise section.error(f"needs the section [{section.kind}]")
    if not section.saved and not reads(section.label):
        raise section.error(f"is not a section that hotbed's [{section.kind}] has")
    if main and not main.saved:
        machine.load(main)
    return Device(section, machine)
