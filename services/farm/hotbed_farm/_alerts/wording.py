"""What an alert says: which printer, what happened, and what to do."""

import time
from typing import NamedTuple

from hotbed_farm._filament.outlook import Runout
from hotbed_proto._alerts import Kind
from hotbed_proto._maintenance import Task
from hotbed_proto._orders import Order
from hotbed_proto.farm import PrintEnding
from hotbed_proto.printer import Status
from hotbed_proto.records import Attention, PrinterRecord
from hotbed_proto.status_objects import FilamentSwap, PrintStats

PAUSED = "The print is paused"
NO_FILAMENT = "finds no filament"
FIRMWARE_RUNOUT = f"the firmware's runout sensor {NO_FILAMENT}"
DETECTED = "the failure detector sees a failed print"

_CLEAR = "Take the parts off, and confirm that the bed is clear."
_TROUBLES = {
    "fault": ("has stopped", "Check the printer, mend the cause, and restart its firmware."),
    "offline": ("is offline", "Check its power and its network."),
    "job_refused": ("refuses a job", "Mend the file, or force or remove the job in the queue."),
    "eject_failed": ("could not eject its parts", _CLEAR),
    "bed_not_clear": ("waits for its bed to be cleared", _CLEAR),
}


class Words(NamedTuple):
    event: Kind
    printer: str | None
    title: str
    message: str
    advice: str


def why_paused(status: Status, known: str) -> str:
    """`known` is a cause that the status does not show."""
    sensors = [
        f'the filament sensor "{name.partition(" ")[2] or name}" {NO_FILAMENT}'
        for name, fields in status.items()
        if fields.get("filament_detected") is False and fields.get("enabled", True)
    ]
    swap = "someone is changing its filament" if FilamentSwap(status).active else ""
    cause = known or " and ".join(sensors) or PrintStats(status).message or swap
    return f"{PAUSED}: {cause}"[:500] if cause else PAUSED


def of_trouble(record: PrinterRecord, trouble: Attention, file: str) -> Words:
    """`file` is that of the running print, if there is one."""
    name, message = record.name, trouble.message
    if trouble.reason != "paused":
        title, advice = _TROUBLES[trouble.reason]
        if trouble.reason == "offline" and file:
            advice += " It may still be printing."
    elif NO_FILAMENT in message:
        filament = f"{record.colour} {record.material}".strip() or "filament"
        title, advice = "has run out of filament", f"Load new {filament}, and resume the print."
    else:
        title = "is paused, and its print may have failed" if DETECTED in message else "is paused"
        advice = "Look at the print, and then resume or cancel it."
    printing = f"\nIt was printing {file}." if file else ""
    return Words(trouble.reason, name, f"{name} {title}", _sentence(message) + printing, advice)


def of_ending(record: PrinterRecord, file: str, end: PrintEnding) -> Words:
    name, took = record.name, _span(end.total_duration)
    if end.outcome == "completed":
        advice = "Its eject macro clears the bed." if record.eject_macro else _CLEAR
        return Words("finished", name, f"{name} has finished", f"{file} took {took}.", advice)
    advice = "Mend the cause, clear the bed, and print it again."
    if end.outcome == "klippy_shutdown":
        advice = _TROUBLES["fault"][1]
    elif end.outcome == "interrupted":
        advice = "Check that its heaters are off. Its page says whether the print can be resumed."
    cause = _sentence(end.message[:500] or "It was cut off")
    message = f"{cause}\n{file} ended after {took}."
    return Words("failed", name, f"{name} has a failed print", message, advice)


def of_runout(record: PrinterRecord, end: Runout) -> Words:
    when = "before the print does"
    if end.in_s is not None:
        clock = time.strftime("%H:%M", time.localtime(time.time() + end.in_s))
        when = f"in about {_span(end.in_s)}, at {clock}"
    message = (
        f"Spool {record.spool} has {end.left_g:.1f} g left, and the print needs"
        f" {end.needed_g:.1f} g more. It will end {when}."
    )
    return _of_spool(record, "will run out of filament", message)


def of_low_spool(record: PrinterRecord, left_g: float) -> Words:
    message = f"Spool {record.spool} has {left_g:.0f} g left."
    return _of_spool(record, "is low on filament", message)


def of_task(task: Task) -> Words:
    what, _, unit = task.counter.rpartition("_")
    every = f"{task.every:g} {unit}" + (f" ({what.replace('_', ' ')})" if what else "")
    message = f"It is due every {every}, and it has now been {round(task.since or 0, 2):g}."
    title = f"{task.printer} needs maintenance: {task.name}"
    return Words("maintenance_due", task.printer, title, message, "Do it, and mark it as done.")


def of_late_order(order: Order) -> Words:
    good, wanted = sum(p.good for p in order.parts), sum(p.count for p in order.parts)
    end = f"It should end on {date(order.finish)}" if order.finish else "Its end is not in sight"
    message = f"It is due on {date(order.due or 0)}, and has {good} of {wanted} parts. {end}."
    if waiting := next((part.waiting for part in order.parts if part.waiting), ""):
        message += f"\nIt waits because {_sentence(waiting[:300])}"
    verb = "is" if (order.due or 0) < time.time() else "will be"
    advice = "Clear beds, give it more printers or a higher priority, or move its date."
    return Words("order_late", None, f"The order {order.name} {verb} late", message, advice)


def date(moment: float) -> str:
    return time.strftime("%a %d %b at %H:%M", time.localtime(moment))


def _of_spool(record: PrinterRecord, title: str, message: str) -> Words:
    filament = f"{record.colour} {record.material}".strip() or "filament"
    advice = f"Have another spool of {filament} ready, and scan its label when you load it."
    return Words("spool_ending", record.name, f"{record.name} {title}", message, advice)


def _sentence(text: str) -> str:
    text = text.strip()
    return text if text.endswith((".", "!", "?")) else f"{text}."


def _span(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if seconds < 60:
        return f"{seconds:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
