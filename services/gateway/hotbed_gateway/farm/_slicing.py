"""Slicing a model for a printer, and how far each run has come."""

import posixpath

from msgspec import Struct

from hotbed_gateway.farm.library import Which, _check_free, _to_write
from hotbed_gateway.farm.registry import api, background
from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_proto import slicer
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid
from hotbed_proto.slicer import Label, OfSlicer, Profile, Slicing, Values

REMEMBERED = 100


class Slicer(Struct):
    key: str
    name: str
    profiles: list[Profile]


class SliceWanted(Struct, kw_only=True):
    """`settings` go on top of the profile. With no `to`, the G-code goes beside the model."""

    path: str
    to: str = ""
    slicer: Label = slicer.DEFAULT_SLICER
    profile: Label = ""
    settings: Values = {}
    overwrite: bool = False


class Runs(dict[str, Slicing]):
    """The latest news of each run, by its id."""

    def __init__(self, _gateway: Gateway) -> None:
        super().__init__()

    def note(self, run: Slicing) -> None:
        self[run.id] = run
        if len(self) > REMEMBERED:
            del self[next(iter(self))]


@background
async def follow_runs(gateway: Gateway) -> None:
    await relay(gateway, slicer.SLICING, gateway.part(Runs).note)


@api("GET", "/farm/printers/{printer}/slicers", needs=Permission.VIEW)
async def list_slicers(call: Call) -> list[Slicer]:
    """The slicers that are installed, each with this printer's profiles."""
    return [
        Slicer(
            each.key,
            each.name,
            await call.bus.call(slicer.PROFILES, OfSlicer(call.printer_name, each.key)),
        )
        for each in await call.bus.call(slicer.SLICERS, Empty())
        if each.installed
    ]


@api("POST", "/farm/printers/{printer}/slice", needs=Permission.OPERATE, status=202)
async def slice_model(call: Call, body: SliceWanted) -> Slicing:
    """Begin to slice an STL for this printer. `/farm/slicings` tells how it goes."""
    if not slicer.is_model_name(body.path):
        raise Invalid(f'"{body.path[:200]}" is not an STL file')
    to = body.to or f"{posixpath.splitext(body.path)[0]}.gcode"
    gcode = await _to_write(call, Which(path=to, printer=call.printer_name))
    if not body.overwrite:
        await _check_free(call, gcode)
    request = slicer.Slice(
        gcode.printer,
        body.path,
        gcode.path,
        body.slicer,
        body.profile,
        body.settings,
        user=call.caller.user,
    )
    return await call.bus.call(slicer.SLICE, request)


@api("GET", "/farm/slicings", needs=Permission.VIEW, anywhere=True)
async def list_runs(call: Call) -> list[Slicing]:
    """The last 100 runs since the gateway started, oldest first."""
    runs = call.gateway.part(Runs).values()
    return [run for run in runs if call.may(Permission.VIEW, run.printer)]
