"""A Bambu's card, by implicit FTPS.

Its server wants the data connection to resume the TLS session of the control connection. asyncio
can't do that, so each job runs `ftplib` on a thread that ends with it.
"""

import asyncio
import ftplib
import selectors
import socket
import ssl
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from hotbed_motion.drivers.network._bambu.address import USER, Address
from hotbed_motion.drivers.network._bambu.background import in_background
from hotbed_motion.drivers.network._bambu.tls import CONNECT_S, Check, CheckingContext
from hotbed_motion.drivers.network._faults import CardFull, RemoteError, UploadCut, WrongKey
from hotbed_motion.drivers.network._http import STALL_S, unreachable
from hotbed_motion.drivers.network._remote import Progress

PIECE_BYTES = 64 << 10
FIRST_REPLY_S = 1.0
GOODBYE_S = 2.0  # an A1 never answers the end of TLS
STORING_S = 90.0  # an H2D may take over half a minute to confirm a file
NO_ROOM = ("451", "452", "550", "552", "553")
BROKEN = (OSError, EOFError, ftplib.Error, UnicodeError)


class _NoDataTls(OSError):
    """The data connection was made, and its handshake failed."""


class Card:
    def __init__(self, address: Address, key: str, check: Check, *, may_send_plain: bool) -> None:
        """Some firmware of the A1 series can't encrypt the data connection."""
        self._address, self._key, self._check = address, key, check
        self._may_send_plain = may_send_plain

    async def store(self, name: str, file: Path, progress: Progress) -> None:
        loop, is_over = asyncio.get_running_loop(), False

        def note(sent: int, size: int) -> None:
            loop.call_soon_threadsafe(lambda: None if is_over else progress(sent, size))

        try:
            try:
                await self._run(lambda visit: visit.store(name, file, note, is_private=True))
            except _NoDataTls:
                if not self._may_send_plain:
                    raise UploadCut("The upload was cut off before its first byte") from None
                await self._run(lambda visit: visit.store(name, file, note, is_private=False))
        except (UploadCut, CardFull):
            await self._discard(name)
            raise
        except asyncio.CancelledError:
            in_background(self._discard(name))
            raise
        finally:
            is_over = True

    async def delete(self, name: str) -> None:
        await self._run(lambda visit: visit.remove(name))

    async def _discard(self, name: str) -> None:
        """The part that did arrive. No later upload has its name."""
        with suppress(RemoteError):
            await self.delete(name)

    async def _run(self, work: Callable[["_Visit"], None]) -> None:
        visit = _Visit(self._check)

        def run() -> None:
            try:
                visit.enter(self._address, self._key)
                work(visit)
            finally:
                visit.close()

        # The loop's own few threads serve the disk, which a slow upload must not hold up.
        thread = ThreadPoolExecutor(1, "bambu-ftp")
        try:
            await asyncio.get_running_loop().run_in_executor(thread, run)
        finally:
            visit.interrupt()
            thread.shutdown(wait=False)


class _Visit(ftplib.FTP):
    def __init__(self, check: Check) -> None:
        super().__init__(timeout=STALL_S)
        self._tls = CheckingContext(check)
        # With TLS 1.3 the session's ticket comes late, and a P2S then cuts the upload.
        self._tls.maximum_version = ssl.TLSVersion.TLSv1_2
        self._data: socket.socket | None = None
        self._is_interrupted = False

    def interrupt(self) -> None:
        """Called from the loop. It wakes the thread wherever that waits."""
        self._is_interrupted = True
        for each in (self._data, self.sock):
            if each is not None:
                with suppress(OSError):
                    socket.socket.shutdown(each, socket.SHUT_RDWR)

    def close(self) -> None:
        if self._data:
            self._data.close()
        super().close()

    def enter(self, address: Address, key: str) -> None:
        where = f"{address.host}:{address.ftp}"
        try:
            plain = socket.create_connection((address.host, address.ftp), CONNECT_S)
            self.af, self.sock = plain.family, self._tls.wrap_socket(plain)
            self.file = self.sock.makefile("r", encoding="latin-1")
            self.getresp()
            self.login(USER, key)
            self.sock.settimeout(STALL_S)
        except ftplib.error_perm:
            raise WrongKey(
                f"The printer's file server at {where} refuses the access code"
            ) from None
        except BROKEN as error:
            raise unreachable(where, error) from None

    def remove(self, name: str) -> None:
        try:
            self.voidcmd(f"DELE {name}")
        except ftplib.error_perm:
            pass  # it is gone already
        except BROKEN as error:
            raise RemoteError(f"The printer did not delete {name} ({error})") from None

    def store(self, name: str, path: Path, note: Progress, *, is_private: bool) -> None:
        size, sent = path.stat().st_size, 0
        try:
            with path.open("rb") as file, self._open_data(name, is_private=is_private) as data:
                while not self._is_interrupted and (piece := file.read(PIECE_BYTES)):
                    data.sendall(piece)
                    sent += len(piece)
                    note(sent, size)
                if isinstance(data, ssl.SSLSocket):
                    data.settimeout(GOODBYE_S)
                    with suppress(OSError):
                        data.unwrap()
        except _NoDataTls:
            raise
        except ftplib.Error as error:
            raise _refusal(str(error), sent, size) from None
        except BROKEN:
            raise _refusal(self._verdict(GOODBYE_S), sent, size) from None
        verdict = self._verdict(STORING_S)
        # A P2S may call a whole file failed, and an A1 may say nothing. The file's size decides.
        stored = None if verdict.startswith(NO_ROOM) else self._size_of(name)
        if stored != size and not (stored is None and verdict.startswith("2")):
            raise _refusal(verdict, sent if stored is None else stored, size)

    def _open_data(self, name: str, *, is_private: bool) -> socket.socket:
        for command in ("PBSZ 0", "PROT P" if is_private else "PROT C", "TYPE I"):
            self.voidcmd(command)
        assert isinstance(self.sock, ssl.SSLSocket)
        self._data = socket.create_connection(self.makepasv(), STALL_S)
        self.putcmd(f"STOR {name}")
        # A printer answers before the handshake, and may refuse. Other servers wait for it.
        with selectors.DefaultSelector() as replies:
            replies.register(self.sock, selectors.EVENT_READ)
            has_answered = bool(replies.select(FIRST_REPLY_S))
        if has_answered:
            self.getresp()
        if is_private:
            try:
                self._data = self._tls.wrap_socket(self._data, session=self.sock.session)
            except OSError:
                if (verdict := self._verdict(GOODBYE_S)).startswith(NO_ROOM):
                    raise ftplib.Error(verdict) from None
                raise _NoDataTls from None
        if not has_answered:
            self.getresp()
        return self._data

    def _verdict(self, patience_s: float) -> str:
        assert self.sock
        try:
            self.sock.settimeout(patience_s)
            return self.getmultiline()
        except BROKEN:
            return ""

    def _size_of(self, name: str) -> int | None:
        try:
            return self.size(name)
        except (*BROKEN, ValueError):
            return None


def _refusal(reply: str, sent: int, size: int) -> RemoteError:
    if reply.startswith(NO_ROOM):
        return CardFull(
            f"The printer can't store the file: its card is full, locked or missing ({reply[:100]})"
        )
    if reply.startswith("5"):
        return RemoteError(f"The printer refused the file ({reply[:100]})")
    words = f" ({reply[:100]})" if reply.startswith("4") else ""
    return UploadCut(f"The upload was cut off after {sent} of {size} bytes{words}")
