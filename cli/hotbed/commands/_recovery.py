"""`hotbed recover`: show the print that was cut off, resume it, or give it up."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from hotbed import local_bus
from hotbed.display import duration, printable
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.kit._watched import WatchedPrinters
from hotbed_proto.recovery import DISCARD_RECOVERY, RECOVER, RECOVERY, Offer, Recover

_MEANINGS = {
    "holds": "trusts that Z has not moved since",
    "home": "homes Z, away from the part",
    "probe": "probes the bed",
}


async def recover(data: Path, name: str | None, z: str | None, force: bool, discard: bool) -> None:
    if discard and z:
        raise Invalid("give either --z or --discard")
    request = _request(z, force) if z else None
    async with local_bus.connect(data) as bus, WatchedPrinters(bus) as printers:
        name = await local_bus.choose_printer(bus, name)
        printer = printers[name]
        if request:
            try:
                await printer.call(RECOVER, request)
            except Conflict as error:
                raise Conflict(error.message.replace("`force`", "--force")) from None
            print(f"{name} is heating, and will then go back to its print")
        elif (offer := (await printer.call(RECOVERY, Empty())).offer) is None:
            print(f"{name} has no print to resume")
        elif discard:
            await printer.call(DISCARD_RECOVERY, Empty())
            print(f"{name} has given up {printable(offer.file)}")
        else:
            print("\n".join(map(printable, _describe(offer))))


def _request(z: str, force: bool) -> Recover:
    try:
        return msgspec.convert(
            {"z": z.split(",") if "," in z else z, "force": force}, Recover, strict=False
        )
    except msgspec.ValidationError:
        raise Invalid("--z takes holds, home, probe, or a spot such as 20,300") from None


def _describe(offer: Offer) -> Iterator[str]:
    layer = f"layer {offer.layer}, " if offer.layer else ""
    ago = duration(offer.seconds_ago)
    yield f"{offer.file} was cut off {ago} ago, at {layer}{offer.height:g} mm."
    if offer.bed_target and offer.bed_temperature is not None:
        yield f"The bed is at {offer.bed_temperature:.0f} °C, and was at {offer.bed_target:.0f} °C."
    yield from offer.warnings
    if offer.from_start and not offer.refusal:
        yield "Nothing had been printed. --z holds runs the file again from its first line."
        return
    if not offer.ways:
        yield f"It can't be resumed now, as {offer.refusal}"
    for way in offer.ways:
        spot = f" at X{offer.spot.x:g} Y{offer.spot.y:g}" if offer.spot and way.z == "probe" else ""
        verdict = "needs --force" if way.can_be_forced else "is not safe"
        said = f"{_MEANINGS[way.z]}{spot}" if way.is_safe else f"{verdict}: {way.why_not}"
        yield f"  --z {way.z} {said}"
