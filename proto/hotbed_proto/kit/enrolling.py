"""Adds a printer to the farm, and gets the credentials of its node."""

from hotbed_proto.enrolment import ENROL_NODE, Enrolment
from hotbed_proto.farm import ADD_PRINTER, OfPrinter
from hotbed_proto.kit.bus import Bus


async def enrol(bus: Bus, printer: str) -> Enrolment:
    """Add a printer to the farm, unless it is there, and give its node's credentials."""
    enrolment = await bus.call(ENROL_NODE, OfPrinter(printer))
    await bus.call(ADD_PRINTER, OfPrinter(printer))
    return enrolment
