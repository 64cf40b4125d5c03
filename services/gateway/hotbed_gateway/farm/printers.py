"""The farm's printers: their records, their beds, and preflight checks of files."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from hotbed_gateway.farm.registry import api
from hotbed_gateway.farm.summary import Summary, summarize
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.web_client import WebClients
from hotbed_proto import farm, records, usage
from hotbed_proto._capabilities import Capability
from hotbed_proto._network import ADD_BY_ADDRESS, FORMS, Address, Found, is_by_address
from hotbed_proto._orders import ON_BEDS, Good, OnBed
from hotbed_proto._plates import Plate
from hotbed_proto.contract import Empty
from hotbed_proto.enrolment import DEFAULT_DRIVER, JOIN, JOIN_AGAIN, Join
from hotbed_proto.errors import Invalid
from hotbed_proto.preflight import PREFLIGHT, CheckFile, Preflight, Wait
from hotbed_proto.records import PrinterRecord

PRINTER = "/farm/printers/{printer}"


class FarmPrinter(PrinterRecord, kw_only=True):
    now: Summary
    capabilities: dict[Capability, bool] | None = None  # None while it is disconnected
    url: str  # for a slicer
    client_port: int | None  # where it has a web client of its own


class NewPrinter(Struct):
    name: str
    driver: Annotated[str, Meta(max_length=1000)] = DEFAULT_DRIVER
    rejoin: bool = False  # if the name has a node, revoke that one
    key: Annotated[str, Meta(max_length=1000)] = ""  # of a printer on the network


class Joining(Struct):
    """Run `command` on the printer's computer. It holds the node's key."""

    command: str
    reaches_other_machines: bool
    driver_is_known: bool = True  # false: the command has the usual driver, which may be wrong
    found: Found | None = None  # a printer on the network, which needs no command


class BedWord(Struct):
    """Whether the bed is clear.

    If you send the bed's `mark`, the request fails if a print has begun since you read it.

    `good` is for a plate of an order, whose other parts are printed again. Without it, all parts of
    a completed plate count as good, and none of a failed or cancelled one.
    """

    clear: bool = True
    mark: str | None = None
    good: Good | None = None


class _BedView(records.Bed, frozen=True):
    plate: OnBed | None = None


@api("GET", "/farm/printers", needs=Permission.VIEW, anywhere=True)
async def list_printers(call: Call) -> list[FarmPrinter]:
    """Every printer that you may see, in the farm's order."""
    found = await _list_records(call)
    await call.gateway._summaries.attend(record.name for record in found)
    return [_shown(call, record) for record in found]


@api("GET", "/farm/records", needs=Permission.VIEW, anywhere=True)
async def _list_records(call: Call) -> list[PrinterRecord]:
    """The records of the printers that you may see. No node is asked, so a large farm is quick."""
    found = (await call.bus.call(records.RECORDS, Empty())).printers
    return [record for record in found if call.may(Permission.VIEW, record.name)]


@api("POST", "/farm/printers", needs=Permission.ADMIN, status=201)
async def add_printer(call: Call, body: NewPrinter) -> Joining:
    """Enrol a printer, as `hotbed printer add` does. If the name is in use, set `rejoin`.

    A printer on the network, such as `moonraker:http://voron.local`, is tested with its `key`, and
    then runs at once.
    """
    if is_by_address(body.driver):
        found = await call.bus.call(ADD_BY_ADDRESS, Address(body.name, body.driver, body.key))
        return Joining("", True, found=found)
    if body.key:
        raise Invalid(f"Only a printer on the network takes a key. Its driver is {FORMS}")
    enrolment = await call.bus.call(JOIN, Join(body.name, body.driver, body.rejoin))
    return Joining(enrolment.command(body.driver), bool(enrolment.certificate))


@api("GET", f"{PRINTER}/join", needs=Permission.ADMIN)
async def show_join_command(call: Call) -> Joining:
    """The command that the printer was added with, again. Nothing is revoked."""
    joined = await call.bus.call(JOIN_AGAIN, farm.OfPrinter(call.printer_name))
    command = joined.enrolment.command(joined.driver or DEFAULT_DRIVER)
    return Joining(command, bool(joined.enrolment.certificate), bool(joined.driver))


@api("GET", PRINTER, needs=Permission.VIEW)
async def get_printer(call: Call) -> FarmPrinter:
    """One printer."""
    return await _one_shown(
        call, await call.bus.call(records.RECORD, farm.OfPrinter(call.printer_name))
    )


@api("PATCH", PRINTER, needs=Permission.OPERATE)
async def change_printer(call: Call, body: records.RecordChange) -> FarmPrinter:
    """Record its nozzle, material, spool or tags, or take it out of the queue, even offline."""
    return await _one_shown(
        call,
        await call.bus.call(
            records.CHANGE_RECORD, records.ChangeRecord(call.printer_name, body, call.scope)
        ),
    )


@api("DELETE", PRINTER, needs=Permission.ADMIN)
async def remove_printer(call: Call, end_print: bool = False, force: bool = False) -> None:
    """Turn a printer's heaters off, revoke its node, and remove it. Its files and history are kept.

    A printer that is printing is refused, unless `end_print` is set to cancel the print first. A
    printer that went offline during a print needs `force`. A printer on the network is left as it
    is, and prints on unless `end_print` is set.
    """
    request = farm.RemovePrinter(call.printer_name, end_print, force)
    await call.bus.call(farm.REMOVE_PRINTER, request)


@api("POST", f"{PRINTER}/bed", needs=Permission.OPERATE)
async def set_bed(call: Call, body: BedWord) -> FarmPrinter:
    """Confirm that the bed is clear. A waiting job may then start at once."""
    word = records.SetBed(call.printer_name, body.clear, call.caller.user, body.mark, body.good)
    return await _one_shown(call, await call.bus.call(records.SET_BED, word))


@api("GET", f"{PRINTER}/bed", needs=Permission.VIEW)
async def _get_bed(call: Call) -> _BedView:
    """Whether the bed is clear, and which plate of an order waits on it to be counted."""
    record = await call.bus.call(records.RECORD, farm.OfPrinter(call.printer_name))
    plate = (await call.bus.call(ON_BEDS, Empty())).get(record.name)
    return _BedView(**msgspec.structs.asdict(record.bed), plate=plate)


@api("GET", f"{PRINTER}/preflight", needs=Permission.VIEW)
async def check_file(
    call: Call, path: str, wait: Wait = 30.0, blending: bool = False, plate: Plate | None = None
) -> Preflight:
    """Preflight a file: how long it would take on this printer, and what would go wrong.

    With `blending`, it also says what path blending would save, if the printer does not use it.
    """
    return await call.printer.call(PREFLIGHT, CheckFile(path, wait, blending=blending, plate=plate))


@api("GET", f"{PRINTER}/usage", needs=Permission.VIEW)
async def get_usage(call: Call) -> usage.Usage:
    """For how many seconds it has been up, printing, heating and holding its motors."""
    return await call.bus.call(usage.USAGE, farm.OfPrinter(call.printer_name))


async def _one_shown(call: Call, record: PrinterRecord) -> FarmPrinter:
    await call.gateway._summaries.attend([record.name])
    return _shown(call, record)


def _shown(call: Call, record: PrinterRecord) -> FarmPrinter:
    name, gateway = record.name, call.gateway
    ports = (port for port in gateway.part(WebClients) if gateway.printer_ports[port] == name)
    now = summarize(gateway, name)
    return FarmPrinter(
        **msgspec.structs.asdict(record),
        now=now,
        capabilities=now.capabilities,
        url=str(call.connection.base_url.replace(path=f"/printers/{name}/")),
        client_port=next(ports, None),
    )
