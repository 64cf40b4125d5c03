"""RepRapFirmware's own `rr_*` requests."""

import asyncio
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from msgspec import Struct

from hotbed_motion.drivers.network._duet.model import Model, Volume, overlaid
from hotbed_motion.drivers.network._duet.session import Session
from hotbed_motion.drivers.network._faults import (
    CardFull,
    NoAnswer,
    RemoteError,
    UploadCut,
    WrongKey,
    WrongKind,
)
from hotbed_motion.drivers.network._http import Answer, Http, understood
from hotbed_motion.drivers.network._remote import Access, Progress

KEYS = ("boards", "fans", "heat", "job", "move", "state", "tools")
LIVE, WHOLE = "d99fn", "d99vn"  # any depth, the frequent or all values, with nulls
STOP_BYTES = len("M112\n")  # a full buffer would refuse an emergency stop too
MAX_LINE_BYTES = 254 - STOP_BYTES  # of its 256 bytes, one stays free and one ends the line
PAUSE_S = 0.1
MEMORY_TRIES, REPLY_TRIES, ROOM_TRIES = 4, 20, 600


class _Outcome(Struct, rename="camel"):
    err: int = 0
    buff: int | None = None
    session_key: int | None = None  # from version 3.5; before, the session is our address's
    api_level: int = 0
    is_emulated: bool = False


class _Value(Struct):
    result: Any = None


class Standalone(Session):
    def __init__(self, access: Access, http: Http) -> None:
        super().__init__(access, http)
        self._model: dict[str, Any] = {}
        self._seqs: dict[str, Any] = {}  # of the keys, as they were when last read whole
        self._reply_seq: Any = None
        self._reading, self._sending = asyncio.Lock(), asyncio.Lock()
        self._signing_in = asyncio.Lock()
        self._heard: list[str] | None = None  # the replies, while `run` waits for one

    async def sign_in(self) -> bool:
        path = _path("connect", password=self._password, sessionKey="yes")
        answer = await self._http.ask("GET", path)
        if answer.status in (404, 502, 503) or not answer.body.lstrip().startswith(b"{"):
            return False
        outcome = self._http.accept(answer).json(_Outcome)
        if outcome.is_emulated:
            if outcome.err == 0:
                await self.sign_out()
            return False
        if outcome.err == 1:
            raise self._http.wrong_key()
        if outcome.err:
            raise RemoteError("The board has no free session: close some of its web pages")
        key = outcome.session_key
        self._headers = {"X-Session-Key": str(key)} if key else {}
        self._seqs = {}  # it may have restarted
        if outcome.api_level < 1:
            raise WrongKind("The board has no object model: it needs RepRapFirmware 3.1 or later")
        return True

    async def sign_out(self) -> None:
        await self._http.ask("GET", "/rr_disconnect", headers=self._headers)

    async def model(self) -> Model:
        """Reads the live values, and then each key whose sequence number has moved."""
        async with self._reading:
            live = await self._value("", LIVE)
            try:
                seqs, state = dict(live["seqs"]), dict(live["state"])
                before = self._model.get("state") or state
                if state.get("upTime", 0) < before.get("upTime", 0):
                    self._seqs = {}  # it has restarted, and counts anew
            except (TypeError, KeyError, ValueError):
                raise WrongKind("The board's object model can't be understood") from None
            if state.get("status") != before.get("status"):
                self._seqs.pop("job", None)  # how a print ended is not among the live values
            self._model = overlaid(self._model, {key: live[key] for key in KEYS if key in live})
            for key in KEYS:
                if key not in self._seqs or self._seqs[key] != seqs.get(key):
                    if (whole := await self._value(key, WHOLE)) is not None:
                        self._model[key] = whole
                    self._seqs[key] = seqs.get(key)
            if seqs.get("reply") != self._reply_seq:
                await self._read_replies()
                self._reply_seq = seqs.get("reply")
            return understood(self._model, Model)

    async def card(self) -> Volume:
        volumes = understood(await self._value("volumes", WHOLE) or [], list[Volume])
        return volumes[0] if volumes else Volume()

    async def send(self, script: str) -> None:
        """It waits for no other script, so that an emergency stop goes at once."""
        answer = await self._ask(_path("gcode", gcode=script))
        if answer.status >= 500:  # it takes the command before it finds no memory for the answer
            raise NoAnswer("The board is too short of memory to answer")
        if self._http.accept(answer).json(_Outcome).err:
            raise RemoteError("The board did not take the command, since its buffer is full")

    async def run(self, script: str) -> str:
        """It waits two seconds for a reply. A later one only reaches the console."""
        lines = [line for line in map(str.strip, script.splitlines()) if line]
        if any(len(line.encode()) > MAX_LINE_BYTES for line in lines):
            raise RemoteError(f"A Duet takes lines of G-code of up to {MAX_LINE_BYTES} bytes")
        async with self._sending:
            await self.model()  # so that no earlier reply is taken for ours
            heard = self._heard = []
            try:
                for batch in _batches(lines):
                    await self._wait_for_room(len(batch.encode()) + 1 + STOP_BYTES)
                    await self.send(batch)
                with suppress(RemoteError):  # the G-code runs, whether or not its reply is read
                    for _ in range(REPLY_TRIES):
                        await self.model()
                        if heard:
                            break
                        await asyncio.sleep(PAUSE_S)
            finally:
                self._heard = None
        return "\n".join(heard)

    async def store(self, path: str, file: Path, progress: Progress) -> None:
        crc = await asyncio.to_thread(_crc_of, file)
        await self.card()  # renews the session: without one, an upload is refused with no cause
        target = _path("upload", name=path, crc32=f"{crc:08x}")
        answer = await self._http.upload("POST", target, file, progress, headers=self._headers)
        if answer.status == 500:
            raise CardFull("The board could not create the file: is its SD card full or locked?")
        if self._http.accept(answer).json(_Outcome).err:
            raise UploadCut(
                "The board did not store the file: it arrived damaged, as its checksum shows, "
                "or the SD card could not be written"
            )

    async def read(self, path: str) -> bytes | None:
        answer = await self._ask(_path("download", name=path))
        return answer.body if answer.status == 200 else None

    async def delete(self, path: str) -> None:
        await self._get(_path("delete", name=path))  # a missing file has no error of its own

    async def _read_replies(self) -> None:
        text = (await self._get("/rr_reply")).body.decode(errors="replace")
        if self._heard is None:
            self.unread.extend(filter(None, text.splitlines()))
        else:
            self._heard.append(text)

    async def _wait_for_room(self, size: int) -> None:
        """Before version 3.5, the board drops what does not fit without a word."""
        for _ in range(ROOM_TRIES):
            room = (await self._get(_path("gcode", gcode=""))).json(_Outcome).buff
            if room is None or room >= size:
                return
            await asyncio.sleep(PAUSE_S)
        raise RemoteError("The board is still busy with earlier G-code, so the rest was not sent")

    async def _value(self, key: str, flags: str) -> Any:
        return (await self._get(_path("model", key=key, flags=flags))).json(_Value).result

    async def _get(self, path: str) -> Answer:
        answer = await self._ask(path)
        for _ in range(MEMORY_TRIES if path.startswith("/rr_model") else 0):
            if answer.status not in (501, 503):
                break
            await self._read_replies()  # unread replies hold some of that memory
            await asyncio.sleep(PAUSE_S)
            answer = await self._ask(path)
        return self._http.accept(answer)

    async def _ask(self, path: str) -> Answer:
        """A session ends after 8 s of silence. A request without one is not carried out."""
        headers = self._headers
        try:
            return await self._http.ask("GET", path, headers=headers)
        except WrongKey:
            async with self._signing_in:
                if self._headers is headers and not await self.sign_in():
                    raise
            return await self._http.ask("GET", path, headers=self._headers)


def _path(request: str, **query: str) -> str:
    return f"/rr_{request}?{urlencode(query, quote_via=quote)}"


def _batches(lines: list[str]) -> list[str]:
    """Lines that go together can't be parted by another client's, or by a lost connection."""
    batches: list[str] = []
    for line in lines:
        if batches and len(f"{batches[-1]}\n{line}".encode()) <= MAX_LINE_BYTES:
            batches[-1] += f"\n{line}"
        else:
            batches.append(line)
    return batches


def _crc_of(path: Path) -> int:
    crc = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 18):
            crc = zlib.crc32(piece, crc)
    return crc
