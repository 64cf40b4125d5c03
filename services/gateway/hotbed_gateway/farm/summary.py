"""A short summary of a printer, for the grid of all printers."""

from msgspec import Struct
from msgspec.structs import replace

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.selected_metadata import Scanned, thumbnail_name
from hotbed_proto._capabilities import Capability, capabilities_of
from hotbed_proto._current_print import current_print
from hotbed_proto._network import RemotePrinter
from hotbed_proto.kit.printer_client import Printer
from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Hold, Status, availability_of
from hotbed_proto.status_objects import Heater, Host, PrintStats, Toolhead


class Heat(Struct, frozen=True):
    temperature: int
    target: int


class Summary(Struct, frozen=True):
    """`state` is the print's while the printer is ready, with `failed` for one that has failed.

    A print that has failed or was `interrupted` is shown until the bed is marked clear.
    """

    name: str
    state: str
    message: str = ""
    file: str | None = None
    thumbnail: str | None = None
    progress: float | None = None
    remaining: float | None = None
    nozzle: Heat | None = None
    bed: Heat | None = None
    hold: Hold | None = None  # why it cannot take a job from the queue now
    hold_message: str = ""
    capabilities: dict[Capability, bool] | None = None  # None while it is disconnected
    upload: float | None = None  # how much of a file has reached a printer on the network
    is_on_network: bool = False
    print: str | None = None  # the id of the print under way, "" for none, or None if not known
    layer: int | None = None
    layers: int | None = None
    height: float | None = None  # in mm, at which the print failed


def summarize(gateway: Gateway, name: str) -> Summary:
    """From whichever the gateway has: the printer's full status, or its node's summary."""
    in_full = gateway.printers[name]
    return _summarize(gateway, in_full if in_full.connected else gateway._summaries[name])


def _summarize(gateway: Gateway, printer: Printer) -> Summary:
    summary, status = _from_klippers_objects(gateway, printer), printer.status
    if (current := current_print(status)) is None:
        return summary
    summary = replace(summary, print=current.id)
    if summary.state in ("printing", "paused"):
        info = PrintStats(status).info
        if info.get("total_layer") and info.get("current_layer") is not None:
            return replace(summary, layer=info["current_layer"], layers=info["total_layer"])
        return replace(summary, layer=current.layer, layers=current.layers)
    if (failed := current.failed) is None or current.id:
        return summary
    thumbnail = summary.thumbnail if summary.file == failed.file else None
    summary = replace(
        summary,
        file=failed.file,
        thumbnail=thumbnail,
        progress=failed.progress,
        height=failed.height,
    )
    is_ready = printer.state == "ready"
    return replace(summary, state=failed.outcome, message=failed.message) if is_ready else summary


def _from_klippers_objects(gateway: Gateway, printer: Printer) -> Summary:
    name, status = printer.name, printer.status
    remote = RemotePrinter(status)
    can = capabilities_of(status) if printer.connected else None
    if printer.state != "ready":
        message = Host(status).state_message[:500]
        return Summary(name, printer.state, message, capabilities=can, is_on_network=bool(remote))
    job, by_time = progress(status), estimate_of(status).progress
    availability = availability_of(status)
    return Summary(
        name,
        "failed" if job.state == "error" else job.state or "standby",
        PrintStats(status).message[:500],
        job.filename or None,
        thumbnail_name(gateway.part(Scanned).of_selected(status)) if job.filename else None,
        round(job.fraction if by_time is None else by_time, 3) if job.filename else None,
        job.left_s if job.is_active else None,
        _heat(status, Toolhead(status).extruder or "extruder"),
        _heat(status, controls.BED),
        availability.reason if availability else None,
        availability.message[:500] if availability else "",
        capabilities=can,
        upload=round(sent["sent"] / (sent["size"] or 1), 2) if (sent := remote.upload) else None,
        is_on_network=bool(remote),
    )


def _heat(status: Status, name: str) -> Heat | None:
    heater = Heater(status, name)
    return Heat(round(heater.temperature), round(heater.target)) if heater else None
