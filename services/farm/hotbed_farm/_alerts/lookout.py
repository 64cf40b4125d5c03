"""Looks now and then for what no event announces: ending spools, due tasks and late orders."""

from functools import partial
from itertools import count
from sqlite3 import Connection

from hotbed_farm import _maintenance, records
from hotbed_farm._alerts import conditions, wording
from hotbed_farm._alerts.outbox import Outbox
from hotbed_farm._filament import stock
from hotbed_farm._filament.outlook import runout
from hotbed_farm._orders.service import OrderBook
from hotbed_proto._orders import ListOrders, Order
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.records import PrinterRecord

LOOK_S = 5.0
LOOKS_PER_FORECAST = 4
LOW_G = 50.0


class Lookout:
    def __init__(self, db: Database, printers: Printers, outbox: Outbox, orders: OrderBook) -> None:
        self._orders = orders
        self._db = db
        self._printers = printers
        self._outbox = outbox

    async def run(self) -> None:
        for number in count():
            await next_beat(LOOK_S)
            await self._db.transaction(self._look)
            if number % LOOKS_PER_FORECAST == 0 and await self._db.transaction(_may_be_late):
                found = await self._orders.listing(ListOrders("open", 1000))
                await self._db.transaction(partial(self._look_at_orders, orders=found.orders))

    def _look_at_orders(self, db: Connection, orders: list[Order]) -> None:
        """A forecast wavers, so an order is told of once for each due date that it is given."""
        for order in orders:
            mark = str(order.due)
            if order.on_time is False and conditions.is_new(db, "order_late", order.id, mark):
                self._outbox.post(db, wording.of_late_order(order))

    def _look(self, db: Connection) -> None:
        sql = "SELECT printer FROM active_spools WHERE spool NOT NULL"
        for (printer,) in db.execute(sql).fetchall():
            if (record := records.load(db, printer)) and self._printers[printer].connected:
                self._look_at_spool(db, record)
        due = []
        for (printer,) in db.execute("SELECT DISTINCT printer FROM maintenance_tasks").fetchall():
            tasks = _maintenance.tasks_of(db, printer, _maintenance.wear_of(db, printer))
            due += [task for task in tasks if task.due]
        conditions.end_others(db, "maintenance_due", {str(task.id) for task in due})
        for task in due:
            if conditions.is_new(db, "maintenance_due", str(task.id), str(task.last_done)):
                self._outbox.post(db, wording.of_task(task))

    def _look_at_spool(self, db: Connection, record: PrinterRecord) -> None:
        status, spool = self._printers[record.name].status, str(record.spool_id)
        if record.loaded is None or (left_mm := stock.left_mm(record, status)) is None:
            return
        if end := runout(db, record, status):
            conditions.is_new(db, "spool_low", spool)  # which would add nothing to this alert
            if conditions.is_new(db, "runout", record.name, f"{end.print}/{spool}"):
                self._outbox.post(db, wording.of_runout(record, end))
        elif (left_g := left_mm * record.loaded.g_per_mm) < LOW_G:
            if conditions.is_new(db, "spool_low", spool):
                self._outbox.post(db, wording.of_low_spool(record, left_g))
        elif left_g > 2 * LOW_G:  # it has been weighed anew
            conditions.end(db, "spool_low", spool)


def _may_be_late(db: Connection) -> bool:
    """Whether a forecast could bring news."""
    sql = "SELECT id, due FROM orders WHERE state = 'open' AND due NOT NULL"
    dates = {order: str(float(due)) for order, due in db.execute(sql)}
    conditions.end_others(db, "order_late", dates)
    return not all(conditions.holds(db, "order_late", *dated) for dated in dates.items())
