"""Posts events to the addresses that an admin has set: in order, and at least once."""

import asyncio
import hmac
import http.client
import secrets
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from sqlite3 import Connection, Row
from urllib.parse import urlsplit

import msgspec

from hotbed_proto._plain_errors import why_unreachable
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid, NoSpace, NotFound, TooLarge
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database
from hotbed_proto.webhooks import NewWebhook, Webhook, WhichWebhook

MAX_WEBHOOKS = 20
MAX_PENDING = 1000  # for each; the oldest are dropped
TIMEOUT_S = 10.0
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 300.0
CONNECTIONS = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}

_LISTED = "SELECT *, (SELECT count(*) FROM deliveries WHERE webhook = id) AS pending FROM webhooks"


class Webhooks:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._loop = asyncio.get_running_loop()
        self._posted = asyncio.Event()

    def post(self, db: Connection, kind: str, printer: str, fields: Mapping[str, object]) -> None:
        """Queues an event. Call it in the same transaction as the change that it reports."""
        body = _body(kind, {"printer": printer, **fields})
        for (hook,) in db.execute(
            "SELECT id FROM webhooks WHERE instr(events, ?)", (kind,)
        ).fetchall():
            db.execute("INSERT INTO deliveries (webhook, body) VALUES (?, ?)", (hook, body))
            if dropped := db.execute(
                """DELETE FROM deliveries WHERE number IN (SELECT number FROM deliveries
                   WHERE webhook = ? ORDER BY number DESC LIMIT -1 OFFSET ?)""",
                (hook, MAX_PENDING),
            ).rowcount:
                db.execute(
                    "UPDATE webhooks SET dropped = dropped + ? WHERE id = ?", (dropped, hook)
                )
            self._loop.call_soon_threadsafe(self._posted.set)

    async def deliver_forever(self) -> None:
        """A task for each address, so that a dead one delays no other."""
        running: dict[str, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                self._posted.clear()
                for (hook,) in await self._db.rows("SELECT DISTINCT webhook FROM deliveries"):
                    if hook not in running or running[hook].done():
                        running[hook] = group.create_task(self._deliver(hook))
                        running[hook].add_done_callback(lambda _: self._posted.set())
                await self._posted.wait()

    async def listing(self, _request: Empty, _call: Call) -> list[Webhook]:
        return [_shown(row) for row in await self._db.rows(f"{_LISTED} ORDER BY rowid")]

    async def add(self, new: NewWebhook, _call: Call) -> Webhook:
        _check_address(new.url)
        if len(await self.listing(Empty(), _call)) >= MAX_WEBHOOKS:
            raise TooLarge(f"a farm may have {MAX_WEBHOOKS} webhooks")
        row = (secrets.token_hex(6), new.url, " ".join(dict.fromkeys(new.events)), new.secret)
        await self._db.execute(
            "INSERT INTO webhooks (id, url, events, secret) VALUES (?, ?, ?, ?)", row
        )
        return _shown(await self._find(row[0]))

    async def remove(self, which: WhichWebhook, _call: Call) -> Empty:
        await self._find(which.id)
        await self._db.execute("DELETE FROM webhooks WHERE id = ?", (which.id,))
        return Empty()

    async def test(self, which: WhichWebhook, _call: Call) -> Webhook:
        await self._attempt(await self._find(which.id), _body("test", {}))
        return _shown(await self._find(which.id))

    async def _find(self, hook: str) -> Row:
        if row := await self._db.row(f"{_LISTED} WHERE id = ?", (hook,)):
            return row
        raise NotFound("there is no such webhook")

    async def _deliver(self, hook: str) -> None:
        sql = """SELECT * FROM deliveries JOIN webhooks ON id = webhook
                 WHERE id = ? ORDER BY number LIMIT 1"""
        delay_s = FIRST_RETRY_S
        while row := await self._db.row(sql, (hook,)):
            with suppress(NoSpace):
                if await self._attempt(row, row["body"]):
                    await self._db.execute(
                        "DELETE FROM deliveries WHERE number = ?", (row["number"],)
                    )
                    delay_s = FIRST_RETRY_S
                    continue
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, LONGEST_RETRY_S)

    async def _attempt(self, hook: Row, body: str) -> bool:
        failure = await asyncio.to_thread(_send, hook["url"], hook["secret"], body.encode())
        await self._db.execute(
            """UPDATE webhooks SET last_error = ?, last_delivery = coalesce(?, last_delivery)
               WHERE id = ?""",
            (failure, None if failure else time.time(), hook["id"]),
        )
        return not failure


def _body(kind: str, fields: Mapping[str, object]) -> str:
    event = {"id": secrets.token_hex(8), "event": kind, "time": time.time(), **fields}
    return msgspec.json.encode(event).decode()


def _check_address(address: str) -> None:
    with suppress(ValueError):
        url = urlsplit(address)
        is_plain = address.isascii() and address.isprintable() and " " not in address
        if (
            url.scheme in CONNECTIONS
            and url.hostname
            and url.port != 0
            and is_plain
            and not url.username
        ):
            return
    raise Invalid("a webhook's address is an http or https URL, with no user name and no spaces")


def _send(address: str, secret: str, body: bytes) -> str:
    """Posts an event, and returns why that failed, without the address, which often holds a token.

    It blocks.
    """
    url, headers = urlsplit(address), {"Content-Type": "application/json", "User-Agent": "hotbed"}
    if secret:
        headers["X-Hotbed-Signature"] = (
            "sha256=" + hmac.new(secret.encode(), body, "sha256").hexdigest()
        )
    try:
        with closing(CONNECTIONS[url.scheme](url.netloc, timeout=TIMEOUT_S)) as connection:
            connection.request(
                "POST", (url.path or "/") + (f"?{url.query}" if url.query else ""), body, headers
            )
            status = connection.getresponse().status
    except (OSError, ValueError, http.client.HTTPException) as error:
        return f"it could not be reached: {why_unreachable(error)}"
    return "" if 200 <= status < 300 else f"it answered with status {status}"


def _shown(row: Row) -> Webhook:
    return Webhook(
        row["id"],
        row["url"],
        row["events"].split(),
        bool(row["secret"]),
        row["pending"],
        row["dropped"],
        row["last_delivery"],
        row["last_error"],
    )
