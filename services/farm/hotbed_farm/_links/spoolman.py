"""Reports used filament to Spoolman, and passes clients' requests on to it.

Spoolman adds up whatever it is sent, so a report must never be repeated blindly. Each is written
down first, with what Spoolman had counted until then. If no confirmation comes, Spoolman's count
tells later whether the report arrived.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from sqlite3 import Connection, Row

from hotbed_farm._links import spoolman_copy
from hotbed_farm._links.settings import SpoolmanSettings
from hotbed_farm._links.spoolman_client import SpoolmanClient
from hotbed_farm._spools import Spools, add_use
from hotbed_proto._links import SPOOLMAN_CHANGED, SpoolmanAnswer, SpoolmanRequest, SpoolmanStatus
from hotbed_proto.errors import NotFound, OutcomeUnknown, Unavailable
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.database import Database

# An unconfirmed report may still be waiting inside Spoolman. It counts as lost only once Spoolman
# has been answering for this long.
SETTLE_S = 60.0
CHECK_SPOOLS_S = 60.0
COPY_S = 15.0
LEAST_REPORT_MM = 0.01
ROUNDING_MM = 0.001

log = logging.getLogger(__name__)


class Spoolman:
    def __init__(
        self,
        bus: Bus,
        db: Database,
        settings: SpoolmanSettings,
        spools: Spools,
        is_connected: Callable[[str], bool],
    ) -> None:
        self.client = SpoolmanClient(settings.server)
        self.connected = False
        self._bus = bus
        self._db = db
        self._settings = settings
        self._spools = spools
        self._printer_is_connected = is_connected
        self._sound_since = time.monotonic()
        self._doubted_since: dict[int, float] = {}  # by spool
        self._check_spools_at = 0.0
        self._copy_at = 0.0

    async def run(self) -> None:
        while True:
            await self._spools.catch_up(self._printer_is_connected)
            try:
                await self.client.check_health()
            except (Unavailable, OutcomeUnknown) as error:
                log.warning("%s", error)
                await self._note_connection(False)
            else:
                await self._note_connection(True)
                await self._synchronise()
                await self._copy_spools()
            await asyncio.sleep(self._settings.sync_rate)

    async def pass_on(self, request: SpoolmanRequest) -> SpoolmanAnswer:
        answer = await self.client.request(
            request.action, request.path, request.query, request.body
        )
        if request.action == "DELETE":
            self._check_spools_at = 0.0
        if request.action != "GET":
            self._copy_at = 0.0
        return answer

    async def unreported_mm(self, printer: str) -> dict[int, float]:
        """By spool. It includes the reports that Spoolman has not confirmed."""
        sql = """SELECT spool, sum(mm) AS mm FROM (
                     SELECT printer, spool, mm FROM spool_use
                     UNION ALL SELECT printer, spool, mm FROM spoolman_reports)
                 WHERE printer = ? GROUP BY spool"""
        return {row["spool"]: row["mm"] for row in await self._db.rows(sql, (printer,))}

    async def _copy_spools(self) -> None:
        """It runs between reports, so none can arrive while Spoolman's answer is on its way."""
        if time.monotonic() < self._copy_at:
            return
        self._copy_at = time.monotonic() + COPY_S
        try:
            answer = await self.client.request("GET", "/v1/spool", "allow_archived=false")
            found = spoolman_copy.read(answer)
        except (Unavailable, OutcomeUnknown) as error:
            log.warning("%s", error)
            return
        for printer in await self._db.transaction(lambda db: spoolman_copy.store(db, found)):
            await self._spools.tell(printer)

    async def _note_connection(self, connected: bool) -> None:
        if connected != self.connected:
            self.connected, self._check_spools_at = connected, 0.0
            self._sound_since = time.monotonic()
            printers = self._settings.printers
            status = SpoolmanStatus(connected, None if printers is None else list(printers))
            await self._bus.publish(SPOOLMAN_CHANGED, status)

    async def _synchronise(self) -> None:
        sql = "SELECT spool FROM spool_use WHERE mm >= ? UNION SELECT spool FROM spoolman_reports"
        spools = {spool for (spool,) in await self._db.rows(sql, (LEAST_REPORT_MM,))}
        if time.monotonic() >= self._check_spools_at:
            self._check_spools_at = time.monotonic() + CHECK_SPOOLS_S
            spools.update(await self._spools.in_use())
        for spool in sorted(spools):
            try:
                await self._report(spool, await self.client.used_mm(spool))
            except NotFound as error:
                log.warning("%s, so it is no longer active and its use is dropped", error)
                await self._db.execute("DELETE FROM spoolman_reports WHERE spool = ?", (spool,))
                await self._spools.forget(spool)
            except (Unavailable, OutcomeUnknown) as error:
                log.warning("%s", error)
                self._doubted_since.pop(spool, None)

    async def _report(self, spool: int, used_mm: float) -> None:
        sql = "SELECT * FROM spoolman_reports WHERE spool = ?"
        if report := await self._db.row(sql, (spool,)):
            await self._settle(report, used_mm)
        elif report := await self._db.transaction(lambda db: _begin(db, spool, used_mm)):
            try:
                await self.client.use(spool, report["mm"])
            except Unavailable:
                await self._end(report, has_arrived=False)
                raise
            await self._end(report, has_arrived=True)

    async def _settle(self, report: Row, used_mm: float) -> None:
        now, growth_mm = time.monotonic(), used_mm - report["used_before_mm"]
        since = max(self._sound_since, self._doubted_since.setdefault(report["spool"], now))
        # A count that has fallen was corrected by a person, and needs nothing added.
        if not -ROUNDING_MM < growth_mm < report["mm"] - ROUNDING_MM:
            await self._end(report, has_arrived=True)
        elif now - since >= SETTLE_S:
            await self._end(report, has_arrived=False)

    async def _end(self, report: Row, has_arrived: bool) -> None:
        def end(db: Connection) -> None:
            db.execute("DELETE FROM spoolman_reports WHERE spool = ?", (report["spool"],))
            if not has_arrived:
                add_use(db, report["printer"], report["spool"], report["mm"])

        await self._db.transaction(end)
        self._doubted_since.pop(report["spool"], None)


def _begin(db: Connection, spool: int, used_mm: float) -> Row | None:
    report: Row | None = db.execute(
        """INSERT INTO spoolman_reports SELECT spool, printer, mm, ? FROM spool_use
           WHERE spool = ? AND mm >= ? ORDER BY mm DESC LIMIT 1 RETURNING *""",
        (used_mm, spool, LEAST_REPORT_MM),
    ).fetchone()
    if report:
        add_use(db, report["printer"], spool, -report["mm"])
    return report
