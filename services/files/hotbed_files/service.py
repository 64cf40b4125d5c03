"""The files service: a catalogue of paths over a store of contents."""

import asyncio
from contextlib import closing
from pathlib import Path

from hotbed_files._tracking import Tracking
from hotbed_files.contents import Contents
from hotbed_files.library import Library
from hotbed_files.pins import Pins
from hotbed_files.scans import Scans
from hotbed_files.settings import FilesSettings
from hotbed_files.stores import Stores
from hotbed_files.upkeep import Upkeep
from hotbed_proto import files, library_stores
from hotbed_proto.enrolment import DROP_PINS
from hotbed_proto.kit._storage import WatchedDatabase, despite_storage
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.spool import Spool

MIGRATIONS = Path(__file__).parent / "migrations"


async def run(context: Context) -> None:
    settings = context.settings.section("files", FilesSettings)
    bus, folder = context.bus, context.data_dir / "files"
    async with WatchedDatabase(folder / "files.db", MIGRATIONS, context.problems) as db:
        with closing(Spool(folder / "incoming", settings.max_file_bytes)) as spool:
            stores = Stores(context.data_dir, settings)
            contents = Contents(db, stores)
            upkeep = Upkeep(db, contents, stores, settings)
            scans = Scans(bus, db, contents, spool)
            pins = Pins(bus, db, contents, scans)
            await spool.serve(bus, files.LIBRARY)
            await serve_to_services(bus, library_stores.SURVEY, upkeep.survey)
            await serve_to_services(bus, library_stores.MOVE_CONTENT, upkeep.move)
            await bus.serve(files.PIN, pins.pin)
            await bus.serve(files.READ_BLOB, pins.read_blob)
            await serve_to_services(bus, files.PLAIN_GCODE, pins.plain_gcode)
            await serve_to_services(bus, DROP_PINS, pins.forget)
            tracking = Tracking(bus, db, contents, scans)
            await serve_to_services(bus, files.TRACK, tracking.track)
            await serve_to_services(bus, files.REPLACED_HOLDS, tracking.replaced)
            await serve_to_services(bus, files.RELEASE_HOLDS, tracking.release)
            await _serve_library(bus, Library(bus, db, spool, contents, scans, pins), scans)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(contents.sweep_for_ever())
                tasks.create_task(despite_storage(scans.feed_for_ever))
                tasks.create_task(despite_storage(pins.review_for_ever))
                await context.serve_forever()


async def _serve_library(bus: Bus, library: Library, scans: Scans) -> None:
    await serve_to_services(bus, files.LIST, library.listing)
    await bus.serve(files.LIST_OWN, library._own_listing)
    await serve_to_services(bus, files.BROWSE, library.browse)
    await serve_to_services(bus, files.STAT, library.stat)
    await serve_to_services(bus, files.FIND, library.find)
    await serve_to_services(bus, files.READ, library.read)
    await serve_to_services(bus, files.READ_UPLOAD, library.read_upload)
    await serve_to_services(bus, files.METADATA, library.metadata)
    await serve_to_services(bus, files.COMMIT, library.commit)
    await serve_to_services(bus, files.MAKE_FOLDER, library.make_folder)
    await serve_to_services(bus, files.DELETE, library.delete)
    await serve_to_services(bus, files.MOVE, library.move)
    await serve_to_services(bus, files.COPY, library.copy)
    await serve_to_services(bus, files.CLAIM_SCAN, scans.claim)
    await serve_to_services(bus, files.REPORT_SCAN, scans.report)
    await serve_to_services(bus, files.CONTENT_METADATA, scans.content_metadata)
    await serve_to_services(bus, files.THUMBNAIL, scans.thumbnail)
