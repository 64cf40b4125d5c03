"""The filament that a printer itself says it holds, as in an AMS."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hotbed_farm._filament.colours import same_colour
from hotbed_proto._network import RemotePrinter
from hotbed_proto._sliced_for import material_of
from hotbed_proto.farm_queue import Needs
from hotbed_proto.printer import Status


class Slot(NamedTuple):
    number: int
    material: str
    colour: str

    def __str__(self) -> str:
        return f"{self.colour} {self.material}".strip()


def filled(status: Status) -> list[Slot]:
    """The one that feeds the nozzle comes first."""
    slots = status.get(RemotePrinter.NAME, {}).get("slots") or ()
    return [
        Slot(slot["number"], slot["material"], slot["colour"] and f"#{slot['colour'].lower()}")
        for slot in sorted(slots, key=lambda slot: not slot["is_active"])
        if slot["material"]
    ]


def with_colour(status: Status, needs: Needs, material: str = "") -> Slot | None:
    """A slot with both the colour and the material of a job. `material` is that of its file."""
    wanted = (needs.material or material).strip().casefold()
    for slot in filled(status) if needs.colour else ():
        is_material = wanted in ("", slot.material.strip().casefold())
        if is_material and same_colour(needs.colour or "", slot.colour):
            return slot
    return None


def for_job(status: Status, needs: Needs, sliced_for: Mapping[str, Any]) -> tuple[int] | None:
    """Left to itself, the printer would choose by the colour that the slicer happened to show.

    A file with several filaments does mean its colours.
    """
    slot = with_colour(status, needs, material_of(sliced_for))
    amounts = sliced_for.get("filament_lengths") or sliced_for.get("filament_weights") or ()
    if slot is None or sum(map(bool, amounts)) > 1:
        return None
    return (slot.number,)
