"""Which subjects each identity may use. nats-server enforces it, from the identity's JWT."""

from dataclasses import dataclass

from hotbed_proto.contract import ALL_SERVICES, printer_of

OWNER = "owner"  # whoever can read the data folder, which holds every key anyway
SHELL = "cli"

NODE_CALLS = (
    "files.pin",
    "files.blob.read",
    "files.own.list",
    "farm.print.record",
    "farm.usage.record",
    "farm.print.fit",
    "farm.print.suitability",
    "farm.spools.record",
    "farm.links.call",
    "farm.mqtt.publish",
    "farm.mqtt.listen",
    "farm.timelapse.setup",
    "farm.timelapse.step",
    "farm.webcams.offer",
)
# A service's name alone stands for all of its endpoints.
CALLS = {
    "auth": (),
    "farm": (
        "files",
        "auth.nodes.enrol",
        "auth.nodes.revoke",
        "auth.printers.drop",
        "gateway.camera.picture",
        "gateway.moonraker.ask",
        "network",
    ),
    "files": (),
    "metadata": ("files",),
    "network": ("farm.addresses.tickets",),
    "slicer": ("files", "farm.settings.get", "farm.settings.set", "farm.settings.delete"),
    "gateway": ALL_SERVICES,
    SHELL: ALL_SERVICES,
}
ON_PRINTERS = {
    "farm": (
        "objects.subscribe",
        "print.*",
        "usage",
        "filament_meter",
        "timelapse.refresh",
        "pause_resume.pause",  # for the failure detector
        # To end a print and turn the heaters off, before a printer is removed.
        "objects.query",
        "pause_resume.cancel",
        "gcode.script",
        "emergency_stop",
    ),
    "files": ("files.pins",),
    "slicer": ("objects.query", "print.bed", "print.select", "print.start", "replies.add"),
    "gateway": (">",),
    SHELL: (">",),
}
HEARS = {
    "farm": ("printer", "files"),
    "network": ("farm",),
    "slicer": ("slicer",),
    "gateway": ("printer", *ALL_SERVICES),
    SHELL: ("printer", *ALL_SERVICES),
}
JOB_QUEUES = {"files": "metadata", "metadata": "metadata", "slicer": "slicer"}


@dataclass(frozen=True)
class Rights:
    publish: list[str]
    subscribe: list[str]


def rights_of(identity: str) -> Rights:
    if identity == OWNER:
        return Rights([">"], [">"])
    replies, inbox = f"_INBOX.*.*.{identity}.*", f"_INBOX.{identity}.>"
    if printer := printer_of(identity):
        calls = [f"{endpoint}.{identity}" for endpoint in NODE_CALLS]
        return Rights(
            [replies, f"events.printer.{printer}.>", *calls],
            [inbox, f"printer.{printer}.>", f"{identity}.health.*"],
        )
    publish = [replies, f"events.{identity}.>", f"*.health.{identity}"]
    for called in CALLS[identity]:
        depths = [""] if "." in called else [".*", ".*.*"]
        publish += [f"{called}{depth}.{identity}" for depth in depths]
    publish += [f"printer.*.{endpoint}" for endpoint in ON_PRINTERS.get(identity, ())]
    if queue := JOB_QUEUES.get(identity):
        stream = f"jobs-{queue}"
        publish += [f"jobs.{queue}.*"]
        publish += [f"$JS.API.STREAM.{verb}.{stream}" for verb in ("CREATE", "INFO", "UPDATE")]
        # The newer form of an acknowledgement has a domain and an account before the stream.
        publish += [f"$JS.ACK.{stream}.>", f"$JS.ACK.*.*.{stream}.>"]
        publish += [f"$JS.API.CONSUMER.{depth}.{stream}.>" for depth in ("*", "*.*")]
    events = [f"events.{source}.>" for source in HEARS.get(identity, ())]
    return Rights(publish, [inbox, f"{identity}.>", *events])
