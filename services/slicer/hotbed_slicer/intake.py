"""Accepts slicing requests, and reports every problem that can be found without slicing."""

import asyncio
import hashlib
import secrets
from contextlib import aclosing, suppress

from hotbed_proto import files, slicer
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, NotFound, NotReady, Unavailable
from hotbed_proto.kit import jobs
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.transfer import fetch_blob
from hotbed_proto.printer import OBJECTS_QUERY, Query, Status
from hotbed_proto.records import BED_STATE, AskBed
from hotbed_proto.roots import GCODES, Place, clean_path
from hotbed_proto.slicer import OfSlicer, OneProfile, Profile, SaveProfile, Slice, SliceJob, Slicing
from hotbed_proto.status_objects import Host
from hotbed_slicer import stl
from hotbed_slicer.cura import Cura
from hotbed_slicer.engine import Engine
from hotbed_slicer.profiles import Profiles
from hotbed_slicer.prusa import Prusa
from hotbed_slicer.recipe import bed_of, make_recipe

ENGINES = {engine.key: engine for engine in (Cura(), Prusa())}
OTHER_NAMES = {
    "curalegacy": "cura",
    "curaengine": "cura",
    "prusaslicer": "prusa",
    "prusa-slicer": "prusa",
}


def engine_for(key: str) -> Engine:
    if engine := ENGINES.get(OTHER_NAMES.get(key.lower(), key.lower())):
        return engine
    raise NotFound(f'there is no slicer "{key[:80]}"; there are: {", ".join(ENGINES)}')


async def read_model(bus: Bus, blob: files.Blob) -> stl.Model:
    stl.check_size(blob.size)
    async with aclosing(fetch_blob(bus, blob)) as chunks:
        data = b"".join([chunk async for chunk in chunks])
    return await asyncio.to_thread(stl.read_model, data)


async def printer_mark(bus: Bus, printer: str) -> tuple[str, str]:
    """The printer's bed mark, and a second mark that also changes when the printer restarts."""
    bed = await bus.call(BED_STATE.of(printer), AskBed())
    if bed.busy:
        raise Conflict("the printer is printing")
    return bed.mark, f"{bed.mark} {bed.life}"


class Intake:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._profiles = Profiles(bus)
        self._reading = asyncio.Lock()  # a model may take a gigabyte to read

    async def slicers(self, _request: Empty, _call: Call) -> list[slicer.Slicer]:
        return [slicer.Slicer(each.key, each.name, bool(each.find())) for each in ENGINES.values()]

    async def profiles(self, of: OfSlicer, _call: Call) -> list[Profile]:
        of.slicer = engine_for(of.slicer).key
        return await self._profiles.listing(of)

    async def save_profile(self, request: SaveProfile, _call: Call) -> Profile:
        engine = engine_for(request.slicer)
        request.slicer = engine.key
        with suppress(NotReady):  # it is checked again when it is used
            status = await self._status(request.printer)
            recipe, own = make_recipe(status, request.profile.values)
            engine.settings(recipe, bed_of(status), own)
        await self._profiles.save(request, request.profile)
        return request.profile

    async def delete_profile(self, which: OneProfile, _call: Call) -> Empty:
        which.slicer = engine_for(which.slicer).key
        await self._profiles.delete(which)
        return Empty()

    async def slice(self, request: Slice, _call: Call) -> Slicing:
        engine, printer = engine_for(request.slicer), request.printer
        engine.require()
        request.slicer, request.gcode = engine.key, clean_path(request.gcode)
        if not request.gcode.lower().endswith(files.PLAIN_SUFFIXES):
            raise Invalid(f"the G-code's name must end in one of {', '.join(files.PLAIN_SUFFIXES)}")
        entry = await self._bus.call(files.STAT, Place(printer, GCODES, request.model))
        if entry.is_folder:
            raise Invalid(f'"{request.model}" is a folder')
        status = await self._status(printer)
        profile = await self._profiles.get(OfSlicer(printer, engine.key), request.profile)
        recipe, own = make_recipe(status, profile.values | request.overrides)
        bed, blob = bed_of(status), files.Blob(entry.version, entry.size)
        settings, mark = engine.settings(recipe, bed, own), ""
        if request.afterwards != "nothing":
            if Host(status).state != "ready":
                raise NotReady(Host(status).state_message)
            mark = (await printer_mark(self._bus, printer))[1]
        async with self._reading:
            model = await read_model(self._bus, blob)
            shift = await asyncio.to_thread(bed.place, model, request.position)
        x, y = (shift[axis] + (model.low[axis] + model.high[axis]) / 2 for axis in range(2))
        job = SliceJob(secrets.token_hex(8), request, blob, shift, (x, y), settings, mark)
        queued = Slicing(job.id, printer, engine.key, request.model, request.gcode, "queued")
        # publish first, because that cancels the previous job
        await self._bus.publish(slicer.SLICING, queued)
        key = hashlib.sha256(f"{printer}/{request.gcode}".encode()).hexdigest()
        await jobs.enqueue(self._bus, slicer.JOBS, job, key)
        return queued

    async def _status(self, printer: str) -> Status:
        query = Query(dict.fromkeys(("webhooks", "toolhead", "configfile", "capabilities")))
        try:
            status = (await self._bus.call(OBJECTS_QUERY.of(printer), query)).status
        except Unavailable as error:
            raise NotReady(f"{error}, so its size is not known") from None
        bed_of(status)
        return status
