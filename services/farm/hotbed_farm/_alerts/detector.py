"""Shows each running print to a detection service, and pauses one that has failed.

A print is reported once. If a person resumes it, it is reported again only after it has looked
good for as many pictures as it took to report it.
"""

import asyncio
import base64
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from sqlite3 import Connection

import msgspec
from msgspec.structs import replace

from hotbed_farm import records
from hotbed_farm._alerts import conditions, obico, wording
from hotbed_farm._alerts.outbox import Outbox, running_print
from hotbed_farm._alerts.wording import Words
from hotbed_proto import _alerts
from hotbed_proto._alerts import PICTURES, DetectorSettings, Ticket, Watched
from hotbed_proto._links import TAKE_PICTURE, PictureType, WhichCamera
from hotbed_proto.contract import Attached, Empty
from hotbed_proto.errors import HotbedError, NotFound, Unavailable
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.printer import PAUSE
from hotbed_proto.status_objects import PrintStats

IDLE_CHECK_S = 60.0
DOWN_AFTER = 3  # rounds with no answer, before anyone is called
PAUSE_WAIT_S = 60.0
# A grey square, to ask about while nothing prints.
_BLANK = Attached(
    PictureType("image/png"),
    base64.b64decode(
        "iVBORw0KGgoAAAANSUhEUgAAAAgAAAAICAIAAABLbSncAAAAFUlEQVR42mNs"
        "aGhgwAaYGHCAwSkBADAXAZDUexXGAAAAAElFTkSuQmCC"
    ),
)

Picture = Attached[PictureType]
# Takes a printer, why it is about to be paused, and the cause of the alerts about that.
ExplainPause = Callable[[str, str, str], None]


@dataclass
class _Streak:
    """How many pictures of a print in a row have given the same verdict."""

    print: str
    is_bad: bool
    length: int = 1


class Detector:
    def __init__(
        self, bus: Bus, db: Database, printers: Printers, outbox: Outbox, explain: ExplainPause
    ) -> None:
        self._bus = bus
        self._db = db
        self._printers = printers
        self._outbox = outbox
        self._explain = explain
        self._on_show: dict[str, Picture] = {}  # by ticket
        self._watched: dict[str, Watched] = {}
        self._streaks: dict[str, _Streak] = {}
        self._acting: set[str] = set()
        self._problem: str | None = None  # None until it has been asked
        self._failures = 0
        self._check_at = 0.0
        self._changed = asyncio.Event()

    async def serve(self) -> None:
        serve = partial(serve_to_services, self._bus)
        await serve(_alerts.DETECTOR, self._describe)
        await serve(_alerts.SET_DETECTOR, self._set)
        await serve(_alerts.REMOVE_DETECTOR, self._remove)
        await serve(_alerts.DETECTOR_PICTURE, self._picture)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as pauses:
            while True:
                self._changed.clear()
                if settings := await self._settings():
                    await self._round(settings, pauses)
                with suppress(TimeoutError):
                    async with asyncio.timeout(settings.interval if settings else None):
                        await self._changed.wait()

    async def _settings(self) -> DetectorSettings | None:
        row = await self._db.row("SELECT settings FROM detector")
        return msgspec.json.decode(row[0], type=DetectorSettings) if row else None

    async def _describe(self, _request: Empty, _call: Call) -> _alerts.Detector:
        if (settings := await self._settings()) is None:
            return _alerts.Detector("off", "", None, [])
        return _alerts.Detector(
            "starting" if self._problem is None else "down" if self._problem else "up",
            self._problem or "",
            replace(settings, token=None),
            list(self._watched.values()),
        )

    async def _set(self, given: DetectorSettings, call: Call) -> _alerts.Detector:
        old, url = await self._settings(), obico.check_address("url", given.url)
        kept = old.token if old and old.url == url else ""  # a token goes to no other service
        settings = replace(
            given,
            url=url,
            hotbed_url=obico.check_address("hotbed_url", given.hotbed_url),
            token=kept if given.token is None else given.token,
        )

        def store(db: Connection) -> None:
            for printer in settings.printers or ():
                records.require(db, printer)
            db.execute("DELETE FROM detector")
            db.execute("INSERT INTO detector VALUES (?)", (msgspec.json.encode(settings).decode(),))

        await self._db.transaction(store)
        self._failures = 0
        await self._check(settings)
        self._changed.set()
        return await self._describe(Empty(), call)

    async def _remove(self, _request: Empty, _call: Call) -> Empty:
        def forget(db: Connection) -> None:
            db.execute("DELETE FROM detector")
            conditions.end(db, "detector_down", "")

        await self._db.transaction(forget)
        self._watched.clear()
        self._streaks.clear()
        return Empty()

    async def _picture(self, which: Ticket, _call: Call) -> Picture:
        if which.ticket not in self._on_show:
            raise NotFound("the detector is not being asked about this picture")
        return self._on_show[which.ticket]

    async def _round(self, settings: DetectorSettings, pauses: asyncio.TaskGroup) -> None:
        """One printer at a time, because the service answers one call at a time."""
        names = [name for (name,) in await self._db.rows("SELECT name FROM printers")]
        names = [n for n in names if self._is_printing(n) and n in (settings.printers or names)]
        self._watched = {name: seen for name, seen in self._watched.items() if name in names}
        scores = []
        for name in names:
            print_id, _ = await self._db.transaction(partial(running_print, printer=name))
            scores.append(score := await self._look(settings, name))
            if score is None or not print_id or await self._settings() != settings:
                continue
            if await self._is_newly_failed(settings, name, print_id, score):
                pauses.create_task(self._act(settings, name, print_id))
        if all(score is None for score in scores):
            if self._problem or time.monotonic() >= self._check_at:
                await self._check(settings)
        else:
            self._problem = ""
        await self._note_health()

    async def _look(self, settings: DetectorSettings, printer: str) -> float | None:
        score, problem = None, ""
        try:
            picture = await self._bus.call(TAKE_PICTURE, WhichCamera(printer, "*", True))
        except HotbedError as error:
            problem = "it has no camera" if isinstance(error, NotFound) else error.message[:300]
        else:
            try:
                score = await self._ask(settings, picture)
            except Unavailable as error:
                problem, self._check_at = error.message, 0.0
        self._watched[printer] = Watched(printer, time.time(), score, problem)
        return score

    async def _check(self, settings: DetectorSettings) -> None:
        self._check_at = time.monotonic() + IDLE_CHECK_S
        try:
            await self._ask(settings, _BLANK)
            self._problem = ""
        except Unavailable as error:
            self._problem = error.message

    async def _ask(self, settings: DetectorSettings, picture: Picture) -> float:
        """The service has no key, so it gets an address that works only until it has answered."""
        ticket = secrets.token_hex(16)
        self._on_show[ticket] = picture
        try:
            picture_url = f"{settings.hotbed_url}{PICTURES}/{ticket}"
            return await asyncio.to_thread(
                obico.score, settings.url, settings.token or "", picture_url
            )
        finally:
            del self._on_show[ticket]

    async def _note_health(self) -> None:
        def note(db: Connection) -> None:
            if not self._failures:
                conditions.end(db, "detector_down", "")
            elif self._failures >= DOWN_AFTER and conditions.is_new(db, "detector_down", ""):
                message = f"No print is being watched, because {self._problem}."
                advice = "Check Obico's detection service, and the detector's settings."
                title = "The failure detector is down"
                self._outbox.post(db, Words("detector_down", None, title, message, advice))

        self._failures = self._failures + 1 if self._problem else 0
        await self._db.transaction(note)

    async def _is_newly_failed(
        self, settings: DetectorSettings, printer: str, print_id: str, score: float
    ) -> bool:
        now, before = _Streak(print_id, score >= settings.threshold), self._streaks.get(printer)
        if before and (before.print, before.is_bad) == (now.print, now.is_bad):
            now.length += before.length
        self._streaks[printer] = now
        if now.length != settings.pictures and not (now.is_bad and now.length > settings.pictures):
            return False

        def note(db: Connection) -> bool:
            if not now.is_bad:
                conditions.end(db, "failure_detected", printer)
            return now.is_bad and not conditions.holds(db, "failure_detected", printer, print_id)

        return await self._db.transaction(note) and printer not in self._acting

    async def _act(self, settings: DetectorSettings, printer: str, print_id: str) -> None:
        """It is noted only afterwards, so a farm that is killed half-way tries again."""
        self._acting.add(printer)
        try:
            running, file = await self._db.transaction(partial(running_print, printer=printer))
            if running != print_id or not self._is_printing(printer):
                return
            cause = secrets.token_hex(8)
            outcome = (
                await self._pause(printer, cause) if settings.pause else "It is still printing."
            )
            message = f"The failure detector sees that {file or 'the print'} has failed. {outcome}"
            advice = "Look at the print, and cancel it if it has failed."
            words = Words(
                "failure_detected", printer, f"{printer} may have a failed print", message, advice
            )

            def tell(db: Connection) -> None:
                if conditions.is_new(db, "failure_detected", printer, print_id):
                    self._outbox.post(db, words, cause)

            await self._db.transaction(tell)
        finally:
            self._acting.discard(printer)

    async def _pause(self, printer: str, cause: str) -> str:
        self._explain(printer, wording.DETECTED, cause)
        try:
            async with asyncio.timeout(PAUSE_WAIT_S):
                await self._printers[printer].call(PAUSE, Empty())
        except (HotbedError, TimeoutError) as error:
            self._explain(printer, "", "")
            return f"It could NOT be paused: {str(error)[:200] or 'the printer did not answer'}."
        return "It has been paused."

    def _is_printing(self, printer: str) -> bool:
        return PrintStats(self._printers[printer].status).state == "printing"
