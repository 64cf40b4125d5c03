"""The farm service: printers, history, queues, and what clients keep."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from hotbed_farm._addresses import Addresses
from hotbed_farm._alerts.addresses import AlertAddresses
from hotbed_farm._alerts.courier import Courier
from hotbed_farm._alerts.detector import Detector
from hotbed_farm._alerts.lookout import Lookout
from hotbed_farm._alerts.outbox import Outbox
from hotbed_farm._attendant import Attendant
from hotbed_farm._by_address import ByAddress
from hotbed_farm._costs.rates import CostSettings
from hotbed_farm._costs.service import Costs
from hotbed_farm._filament.shelf import Shelf
from hotbed_farm._imports import Imports
from hotbed_farm._links.hub import Hub, contained
from hotbed_farm._maintenance import Maintenance
from hotbed_farm._membership import Membership
from hotbed_farm._orders.service import OrderBook
from hotbed_farm._settings_backups import SettingsBackups
from hotbed_farm._suitability import Suitability
from hotbed_farm._timelapse.service import Timelapses
from hotbed_farm._updates import Updates
from hotbed_farm.archive import Archive
from hotbed_farm.client_settings import ClientSettings
from hotbed_farm.counters import Counters
from hotbed_farm.fit import Fit
from hotbed_farm.history import History, _count_from_zero
from hotbed_farm.printers import Roster
from hotbed_farm.queue._api import QueueApi
from hotbed_farm.queue._library import Library
from hotbed_farm.queue._moonraker import PrinterQueues
from hotbed_farm.queue._news import News
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.queue._shifts_api import ShiftsApi
from hotbed_farm.records import Records
from hotbed_farm.usage import Lifetimes
from hotbed_farm.webcams import Cameras
from hotbed_farm.webhooks import Webhooks
from hotbed_proto import _upkeep, farm, farm_queue, records, usage, webhooks
from hotbed_proto._attention import IN_NEED
from hotbed_proto._imports import IMPORT_TOTALS, MARK, MARKS
from hotbed_proto._network import OFFER_CAMERAS
from hotbed_proto.enrolment import JOIN, JOIN_AGAIN
from hotbed_proto.errors import NoSpace
from hotbed_proto.history import COUNTERS, IMPORT_PRINTS, SEARCH
from hotbed_proto.kit._storage import WatchedDatabase, despite_storage
from hotbed_proto.kit._watched import WatchedPrinters
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.settings import BusSettings
from hotbed_proto.preflight import _SUITABILITY, FIT

MIGRATIONS = Path(__file__).parent / "migrations"


async def run(context: Context) -> None:
    bus = context.bus
    folder, configured = context.data_dir / "farm", context.settings.printers()
    has_keys = bool(context.settings.section("bus", BusSettings).credentials)
    async with (
        WatchedDatabase(folder / "farm.db", MIGRATIONS, context.problems) as db,
        WatchedPrinters(bus, summarised=True) as printers,
        WatchedPrinters(bus, consoles=False) as in_full,
    ):
        roster = Roster(bus, db, has_keys, folder / "printers.txt")
        beds, hooks, lifetimes = Records(bus, db), Webhooks(db), Lifetimes(bus, db)
        library, news = Library(bus, db), News(bus, db, lambda: scheduler.starting)
        scheduler: Scheduler = Scheduler(db, printers, beds, news.announce, library)
        queue = PrinterQueues(bus, db, beds, scheduler, library, news)
        jobs = QueueApi(db, scheduler, library, news.announce)
        costs = Costs(db, context.settings.section("costs", CostSettings))
        orders = OrderBook(db, scheduler, library, news, beds, costs)
        alerts = Outbox()
        attendant = Attendant(db, printers, beds, scheduler, hooks, alerts)
        detector = Detector(bus, db, printers, alerts, attendant.explain_pause)
        history = History(bus, db, queue, attendant, hooks)
        run_here = [name for name, each in configured.items() if each.driver]
        addresses = Addresses(folder, configured)
        context.problems.append(lambda: addresses.problem)
        members = Membership(
            bus, db, printers, roster, scheduler, history, run_here, has_keys, addresses
        )
        settings, cameras, archive = ClientSettings(db), Cameras(bus, db), Archive(db)
        serve = partial(serve_to_services, bus)
        roster.listeners += [scheduler.read_roster, partial(_count_from_zero, db)]
        links = Hub(context, db, printers, roster, in_full)
        shelf = Shelf(db, printers, links.spools)
        links.spools.listeners.append(beds.announce)
        beds._load_spool, history._before_end = shelf.load, links.spools.hear_macros
        timelapses = Timelapses(context, printers, settings, cameras)
        links.others.append(timelapses.describe)
        backups = SettingsBackups(bus, db, cameras, folder / "settings-backups")
        updates = Updates(context)
        links.others.append(updates.describe)
        history._alerts = alerts
        courier, lookout = Courier(bus, db, alerts), Lookout(db, printers, alerts, orders)
        history._listeners.append(links.print_changed)
        history._listeners.append(lambda _change: costs.prints_changed.set())
        background: list[Callable[[], Awaitable[object]]] = [
            library.follow,
            orders.follow,
            costs.bill_forever,
            hooks.deliver_forever,
            links.run,
            *(partial(contained, each.run) for each in (courier, lookout, detector)),
            shelf.catch_up_forever,
            timelapses.run,
            updates.report_forever,
            partial(scheduler.run, attendant.review, history._end_unseen),
        ]
        try:
            await roster.enrol(list(configured))
        except NoSpace:  # the service's health says why
            background.append(partial(roster.enrol, list(configured)))

        await links.serve()
        await ByAddress(bus, addresses, roster, members).serve()
        await bus.serve(OFFER_CAMERAS, cameras._take_offer)
        await shelf.serve(bus)
        await AlertAddresses(db, courier).serve(bus)
        await detector.serve()
        await Maintenance(db, printers, lifetimes).serve(bus)
        await timelapses.serve()
        await orders.serve(serve)
        await costs.serve(serve)
        await ShiftsApi(db, scheduler, news.announce).serve(serve)
        await bus.serve(farm.RECORD_PRINT, history.record)
        await bus.serve(usage.RECORD_USAGE, lifetimes.record)
        await bus.serve(FIT, Fit(bus, db).check)
        await bus.serve(_SUITABILITY, Suitability(bus, db).check)
        await serve(farm.PRINTERS, roster.listing)
        await serve(farm.IDENTITY, roster.identity)
        await serve(farm.ADD_PRINTER, roster.add)
        await serve(farm.MAKE_FIRST, roster.make_first)
        await serve(farm.REMOVE_PRINTER, members.remove)
        await serve(JOIN, members.join)
        await serve(JOIN_AGAIN, members.join_again)
        await serve(farm.PRINTS, history.listing)
        await serve(farm.PRINT, history.get)
        await serve(farm.DELETE_PRINTS, history.delete)
        await serve(farm.LAST_PRINTS, history.last)
        await serve(farm.TOTALS, history.totals)
        await serve(farm.RESET_TOTALS, history.reset_totals)
        await serve(farm.QUEUE, queue.get)
        await serve(farm.ADD_JOBS, queue.add)
        await serve(farm.REMOVE_JOBS, queue.remove)
        await serve(farm.JUMP_QUEUE, queue.jump)
        await serve(farm.START_QUEUE, queue.start)
        await serve(farm.PAUSE_QUEUE, queue.pause)
        await serve(farm.NAMESPACES, settings.namespaces)
        await serve(farm.GET_SETTING, settings.get)
        await serve(farm.SET_SETTING, settings.set)
        await serve(farm.DELETE_SETTING, settings.delete)
        await serve(farm.WEBCAMS, cameras.listing)
        await serve(farm.WEBCAM, cameras.get)
        await serve(farm.SAVE_WEBCAM, cameras.save)
        await serve(farm.DELETE_WEBCAM, cameras.delete)

        await serve(_upkeep.BACKUPS, backups.listing)
        await serve(_upkeep.BACK_UP, backups.add)
        await serve(_upkeep.DELETE_BACKUP, backups.delete)
        await serve(_upkeep.RESTORE, backups.restore)
        await serve(_upkeep.COMPACT, backups.compact)
        await serve(_upkeep.UPDATE_STATUS, updates.status)
        await serve(_upkeep.UPGRADE, updates.upgrade)

        await serve(farm_queue.JOBS, jobs.listing)
        await serve(farm_queue.JOB, jobs.get)
        await serve(farm_queue.ADD_JOB, jobs.add)
        await serve(farm_queue.CHANGE_JOB, jobs.change)
        await serve(farm_queue.RETRY_JOB, jobs.retry)
        await serve(farm_queue.CLOSE_JOB, jobs.close)
        await serve(farm_queue.REMOVE_JOB, jobs.remove)
        await serve(records.RECORDS, beds.listing)
        await serve(records.RECORD, beds.get)
        await serve(IN_NEED, beds._in_need)
        await serve(records.CHANGE_RECORD, beds.change)
        await serve(records.SET_BED, beds.set_bed)
        await serve(SEARCH, archive.search)
        await serve(IMPORT_PRINTS, archive.take_in)
        imports = Imports(db)
        await serve(IMPORT_TOTALS, imports.take_totals)
        await serve(MARKS, imports.marks)
        await serve(MARK, imports.mark)
        await serve(COUNTERS, Counters(db).listing)
        await serve(usage.USAGE, lifetimes.get)
        await serve(webhooks.WEBHOOKS, hooks.listing)
        await serve(webhooks.ADD_WEBHOOK, hooks.add)
        await serve(webhooks.REMOVE_WEBHOOK, hooks.remove)
        await serve(webhooks.TEST_WEBHOOK, hooks.test)
        with closing(news):
            async with asyncio.TaskGroup() as group:
                for run_task in background:
                    group.create_task(despite_storage(run_task))
                await context.serve_forever()
