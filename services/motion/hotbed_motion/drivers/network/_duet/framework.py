"""DuetSoftwareFramework's `/machine` requests, for a board with a computer attached."""

import asyncio
from pathlib import Path
from typing import Any
from urllib.parse import quote

from msgspec import Struct

from hotbed_motion.drivers.network._duet.model import Model, Volume
from hotbed_motion.drivers.network._duet.session import Session
from hotbed_motion.drivers.network._faults import CardFull, NoAnswer, RemoteError, WrongKey
from hotbed_motion.drivers.network._http import Answer, Http
from hotbed_motion.drivers.network._remote import Access, Progress

SCRIPT_S = 3600.0  # the answer comes when the G-code is done, and that may wait for heat


class _Welcome(Struct, rename="camel"):
    session_key: str


class Framework(Session):
    def __init__(self, access: Access, http: Http) -> None:
        super().__init__(access, http)
        self._signing_in = asyncio.Lock()

    async def sign_in(self) -> bool:
        password = quote(self._password, safe="")
        answer = await self._http.ask("GET", f"/machine/connect?password={password}")
        if answer.status == 404 or answer.body.lstrip().startswith(b"<"):
            # Before version 3.4 it has no sessions.
            answer = await self._http.ask("GET", "/machine/status")
            return answer.status == 200 and b'"boards"' in answer.body
        self._headers = {"X-Session-Key": self._accept(answer).json(_Welcome).session_key}
        return True

    async def sign_out(self) -> None:
        await self._http.ask("GET", "/machine/disconnect", headers=self._headers)

    async def model(self) -> Model:
        # Its other name, `/machine/model`, is missing before version 3.4.6.
        return self._accept(await self._ask("GET", "/machine/status")).json(Model)

    async def card(self) -> Volume:
        return next(iter((await self.model()).volumes), Volume())

    async def send(self, script: str) -> None:
        self._accept(await self._ask("POST", "/machine/code?async=true", data=script))

    async def run(self, script: str) -> str:
        answer = await self._ask("POST", "/machine/code", data=script, timeout_s=SCRIPT_S)
        if answer.status >= 500:
            raise NoAnswer(f"DuetSoftwareFramework failed over the G-code: {answer.text}")
        return self._accept(answer).body.decode(errors="replace")

    async def store(self, path: str, file: Path, progress: Progress) -> None:
        answer = await self._http.upload("PUT", _file(path), file, progress, headers=self._headers)
        if answer.status == 500 and "space" in answer.text:
            raise CardFull(f"The printer has no room for the file ({answer.text})")
        self._accept(answer)

    async def read(self, path: str) -> bytes | None:
        answer = await self._ask("GET", _file(path))
        return answer.body if answer.status == 200 else None

    async def delete(self, path: str) -> None:
        answer = await self._ask("DELETE", _file(path))
        if answer.status != 404:
            self._accept(answer)

    def _accept(self, answer: Answer) -> Answer:
        if answer.status in (502, 503):
            raise RemoteError(f"DuetSoftwareFramework can't reach its board: {answer.text}")
        return self._http.accept(answer)

    async def _ask(self, method: str, path: str, **request: Any) -> Answer:
        """A session ends after 8 s of silence. A request without one is not carried out."""
        headers = self._headers
        try:
            answer = await self._http.ask(method, path, headers=headers, **request)
            if answer.status != 403:
                return answer
        except WrongKey:
            pass
        async with self._signing_in:
            if self._headers is headers:
                await self.sign_in()
        return await self._http.ask(method, path, headers=self._headers, **request)


def _file(path: str) -> str:
    return f"/machine/file/{quote(path, safe='')}"
