"""Delivers alerts through Apprise: in order, to each address by itself, until they arrive.

No service can be asked whether a message arrived. So an alert that was on its way when the farm
stopped is sent again, and says that it may be a repeat: a lost one could leave a fault unattended.
"""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from sqlite3 import Row
from typing import TYPE_CHECKING

from hotbed_farm._alerts.outbox import Outbox
from hotbed_farm._alerts.wording import date
from hotbed_proto._alerts import ALERTS_CHANGED
from hotbed_proto._links import TAKE_PICTURE, WhichCamera
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid, NoSpace, NotFound, Unsupported
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.database import Database

if TYPE_CHECKING:
    from hotbed_farm._links.apprise_client import AppriseClient, Picture

MAX_ADDRESSES = 20
FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 300.0
FRESH_S = 120.0  # after this, a picture would show something else, and the alert says its time
GIVE_UP_S = 86400.0
ON_ITS_WAY = 2  # a third value of `is_pending`


class Courier:
    def __init__(self, bus: Bus, db: Database, outbox: Outbox) -> None:
        self._bus = bus
        self._db = db
        self._outbox = outbox
        # Not the shared threads, which a few dead addresses could take up.
        self._threads = ThreadPoolExecutor(MAX_ADDRESSES, "alerts")
        self._may_retry: dict[str, asyncio.Event] = {}

    async def run(self) -> None:
        running: dict[str, asyncio.Task[None]] = {}
        posted = self._outbox.posted
        async with asyncio.TaskGroup() as group:
            while True:
                posted.clear()
                sql = "SELECT DISTINCT address FROM alert_deliveries WHERE is_pending"
                for (address,) in await self._db.rows(sql):
                    if address not in running or running[address].done():
                        running[address] = group.create_task(self._deliver(address))
                        running[address].add_done_callback(lambda _: posted.set())
                await posted.wait()
                with suppress(HotbedError):
                    await self._bus.publish(ALERTS_CHANGED, Empty())

    async def check(self, url: str) -> None:
        await asyncio.get_running_loop().run_in_executor(self._threads, _client, url)

    async def test(self, address: Row, printer: str | None) -> None:
        body = "Alerts from hotbed arrive here."
        picture, no_picture = await self._picture(address, printer)
        if await self._attempt(address, "A test from hotbed", body, picture, no_picture):
            self._may_retry.get(address["id"], asyncio.Event()).set()

    async def _deliver(self, address: str) -> None:
        sql = """SELECT * FROM alert_deliveries JOIN alerts ON number = alert
                 JOIN alert_addresses ON id = address
                 WHERE address = ? AND is_pending ORDER BY alert LIMIT 1"""
        delay_s = FIRST_RETRY_S
        while row := await self._db.row(sql, (address,)):
            with suppress(NoSpace):
                if await self._settle(row):
                    delay_s = FIRST_RETRY_S
                    continue
            may_retry = self._may_retry[address] = asyncio.Event()
            with suppress(TimeoutError):
                async with asyncio.timeout(delay_s):
                    await may_retry.wait()
            delay_s = min(2 * delay_s, LONGEST_RETRY_S)

    async def _settle(self, row: Row) -> bool:
        """Whether the alert has been delivered or given up."""
        age_s, body = time.time() - row["time"], f"{row['message']}\n{row['advice']}"
        if age_s > FRESH_S:
            body += f"\nThis was on {date(row['time'])}."
        if row["is_pending"] == ON_ITS_WAY:
            body += "\nhotbed restarted while sending this, so you may have had it already."
        if age_s > GIVE_UP_S:
            sql = "UPDATE alert_addresses SET dropped = dropped + 1 WHERE id = ?"
            await self._db.execute(sql, (row["id"],))
            await self._mark(row, False)
            return True
        picture, no_picture = await self._picture(row, row["printer"] if age_s <= FRESH_S else None)
        with suppress(HotbedError):
            await self.check(row["url"])  # the first time, that takes seconds
            await self._mark(row, ON_ITS_WAY)
        has_arrived = await self._attempt(row, row["title"], body, picture, no_picture)
        await self._mark(row, not has_arrived)
        return has_arrived

    async def _mark(self, row: Row, is_pending: int) -> None:
        sql = "UPDATE alert_deliveries SET is_pending = ? WHERE address = ? AND alert = ?"
        await self._db.execute(sql, (is_pending, row["id"], row["alert"]))

    async def _picture(
        self, address: Row, printer: str | None
    ) -> tuple["Picture | None", str | None]:
        """The picture, and what went wrong with it. That is None if none was to be had."""
        if printer and address["picture"]:
            try:
                taken = await self._bus.call(TAKE_PICTURE, WhichCamera(printer, "*", True))
                return (taken.message.media_type, taken.data), ""
            except NotFound:  # it has no camera
                pass
            except HotbedError as error:
                return None, f"the camera of {printer} gave no picture: {error}"[:300]
        return None, None

    async def _attempt(
        self, address: Row, title: str, body: str, picture: "Picture | None", no_picture: str | None
    ) -> bool:
        loop, parts = asyncio.get_running_loop(), (address["url"], title, body)
        failure = await loop.run_in_executor(self._threads, _send, *parts, picture)
        if failure and picture:  # not every server takes attachments
            failure = await loop.run_in_executor(self._threads, _send, *parts, None)
            no_picture = None if failure else "the service took the alert only without its picture"
        await self._db.execute(
            """UPDATE alert_addresses SET last_error = ?,
               last_delivery = coalesce(?, last_delivery),
               picture_error = coalesce(?, picture_error) WHERE id = ?""",
            (failure, None if failure else time.time(), no_picture, address["id"]),
        )
        return not failure


def _client(url: str) -> "AppriseClient":
    try:
        from hotbed_farm._links.apprise_client import AppriseClient
    except ModuleNotFoundError:
        raise Unsupported("alerts need Apprise: pip install 'hotbed[notifiers]'") from None
    try:
        client = AppriseClient(url, "text")
    except Invalid:
        raise Invalid(
            "Apprise does not understand this address; one looks like ntfys://ntfy.sh/TOPIC"
        ) from None
    if client.count != 1:
        raise Invalid("give one address at a time")
    return client


def _send(url: str, title: str, body: str, picture: "Picture | None") -> str:
    """Returns why it failed, in words that never quote the address. It blocks."""
    try:
        client = _client(url)
        from hotbed_farm._links.apprise_client import load_attachment

        attachment = load_attachment(picture) if picture else None
        if client.send(title, body, [attachment] if attachment else []):
            return ""
    except HotbedError as error:
        return error.message
    except Exception as error:  # Apprise has code for a hundred services
        return f"Apprise failed ({type(error).__name__})"
    return "the service cannot be reached, or it refused the alert"
