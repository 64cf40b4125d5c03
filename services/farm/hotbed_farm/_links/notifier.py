"""One `[notifiers.NAME]`: its messages go out in order, and wait for no other notifier's."""

import asyncio
import logging
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hotbed_farm._links.apprise_client import AppriseClient, Picture, load_attachment
from hotbed_farm._links.settings import NotifierSettings
from hotbed_farm._links.templates import Template
from hotbed_proto import _links
from hotbed_proto.errors import HotbedError, Invalid, RateLimited
from hotbed_proto.kit.bus import Bus

MAX_WAITING = 500
MAX_ATTACHMENTS = 10
DELAYS_S = (0.0, 5.0, 60.0)  # before each attempt

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Message:
    printer: str
    title: str
    body: str
    attach: list[str]


class Notifier:
    def __init__(self, name: str, settings: NotifierSettings, bus: Bus, data_dir: Path) -> None:
        self.settings = settings
        self._name = name
        self._bus = bus
        self._data_dir = data_dir
        self._title = Template("title", settings.title)
        is_html = settings.body_format == "html"
        self._body = Template("body", settings.body or "{event_name}", is_html)
        self._attach = Template("attach", settings.attach)
        self._client = AppriseClient(settings.url, settings.body_format)
        self._waiting = asyncio.Queue[_Message](MAX_WAITING)

    def describe(self) -> _links.Notifier:
        options = self.settings
        return _links.Notifier(
            self._name,
            _concealed(options.url),
            options.title or None,
            options.body or None,
            options.body_format,
            list(options.events),
            _concealed(options.attach) if options.attach else None,
        )

    def wants(self, event: str) -> bool:
        return event in self.settings.events or "*" in self.settings.events

    def post(self, printer: str, event: str, arguments: Sequence[Any], message: str = "") -> None:
        context = {
            "printer_name": printer,
            "event_name": event,
            "event_args": list(arguments),
            "event_message": message,
        }
        try:
            attach = [line.strip() for line in self._attach.render(**context).splitlines()]
        except Invalid:
            self._warn("`attach` failed, so the message goes without it")
            attach = []
        # Apprise sends nothing without a body.
        title, body = self._title.render(**context), self._body.render(**context) or event
        if self._waiting.full():
            raise RateLimited(f"{MAX_WAITING} messages are already waiting")
        sources = list(filter(None, attach))[:MAX_ATTACHMENTS]
        self._waiting.put_nowait(_Message(printer, title, body, sources))

    async def run(self) -> None:
        thread = ThreadPoolExecutor(1, "notifier")
        try:
            while True:
                message = await self._waiting.get()
                try:
                    await self._deliver(message, thread)
                except Exception as error:  # Apprise has code for a hundred services
                    self._warn(f"a message was dropped ({type(error).__name__})")
        finally:
            thread.shutdown(wait=False, cancel_futures=True)

    async def _deliver(self, message: _Message, thread: ThreadPoolExecutor) -> None:
        loop, attachments = asyncio.get_running_loop(), []
        for source in await self._sources(message):
            if (loaded := await loop.run_in_executor(thread, load_attachment, source)) is None:
                self._warn("an attachment could not be read, so the message goes without it")
            else:
                attachments.append(loaded)
        for delay_s in DELAYS_S:
            await asyncio.sleep(delay_s)
            parts = (message.title, message.body, attachments)
            if await loop.run_in_executor(thread, self._client.send, *parts):
                return
        self._warn(f"its service did not take a message in {len(DELAYS_S)} attempts")

    async def _sources(self, message: _Message) -> list[str | Path | Picture]:
        sources: list[str | Path | Picture] = []
        if self.settings.camera:
            try:
                which = _links.WhichCamera(message.printer, self.settings.camera)
                picture = await self._bus.call(_links.TAKE_PICTURE, which)
                sources.append((picture.message.media_type, picture.data))
            except HotbedError as error:
                self._warn(f"the message goes without a picture: {error}")
        for line in message.attach:
            if line.startswith(("http://", "https://")):
                sources.append(line)
            elif file := await asyncio.to_thread(self._file, line, message.printer):
                sources.append(file)
            else:
                self._warn("a file in the data folder is attached only from the printer's folder")
        return sources

    def _file(self, name: str, printer: str) -> Path | None:
        """A macro's text may name the file, and the data folder holds every key."""
        data_dir = self._data_dir.resolve()
        file = (data_dir / Path(name).expanduser()).resolve()
        is_own = file.is_relative_to(data_dir / "printers" / printer)
        return file if is_own or not file.is_relative_to(data_dir) else None

    def _warn(self, problem: str) -> None:
        log.warning("[notifiers.%s] %s", self._name, problem)


def _concealed(address: str) -> str:
    scheme = re.match(r"\s*(\w{1,20}://)?", address)
    return f"{(scheme and scheme[1]) or ''}***"
