"""Runs `hotbed upgrade` for clients' update panels.

An upgrade restarts this service. So the command runs on its own, and all that is known of it is in
files, from which the next farm goes on reporting.
"""

import asyncio
import fcntl
import logging
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from hotbed_farm._releases import UpdateSettings, offered_by, order_of, without_passwords
from hotbed_proto import _upkeep
from hotbed_proto._links import Links
from hotbed_proto._upkeep import UpdateQuery, UpdateStatus, UpgradeLine, UpgradeOrder
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, DiskFailed, NotFound, Unavailable, Unsupported
from hotbed_proto.kit._release import version
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.service import Context

REFRESH_EVERY_S = 24 * 3600.0
POLL_S = 0.25
# The shell outlives us, and leaves the exit status in the file that is its first argument.
_RECORD_STATUS = 'status="$1"; shift; "$@"; echo $? > "$status"'

log = logging.getLogger(__name__)


class Run:
    """The last upgrade. Its processes hold a lock on their output for as long as they live."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir.absolute()
        self._output = self._data_dir / "logs" / "upgrade.log"
        self._status = self._output.with_suffix(".status")
        self._began_on = self._output.with_suffix(".from")
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, source: str) -> None:
        command = [sys.executable, "-Pm", "hotbed", "upgrade", "--data", str(self._data_dir)]
        self._output.unlink(missing_ok=True)
        self._status.unlink(missing_ok=True)
        self._began_on.write_text(version())
        with self._output.open("ab") as output:
            fcntl.flock(output, fcntl.LOCK_EX)
            self._process = subprocess.Popen(
                ["sh", "-c", _RECORD_STATUS, "sh", str(self._status), *command, "--", source],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | {"PYTHONUNBUFFERED": "1"},
                start_new_session=True,
            )

    def is_going(self) -> bool:
        if self._process:
            self._process.poll()
        try:
            with self._output.open() as output:
                fcntl.flock(output, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def number(self) -> int:
        return int(self._began_on.stat().st_mtime) if self._began_on.exists() else 0

    def lines(self) -> list[str]:
        """Only whole ones."""
        return without_passwords(_read(self._output)).split("\n")[:-1]

    def version_before(self) -> str:
        return _read(self._began_on).partition("+")[0]

    def failure(self) -> str:
        """Why it did not succeed. Ask only when it is not going."""
        status = _read(self._status).strip()
        if status == "0" or _read(self._began_on) != version():  # or was upgraded by hand since
            return ""
        return f"The last upgrade {'failed' if status else 'was cut off'}; see {self._output}"


class Updates:
    def __init__(self, context: Context) -> None:
        self._bus = context.bus
        self._data_dir = context.data_dir
        self._source = context.settings.section("updates", UpdateSettings).source
        self._run = Run(context.data_dir)
        self._offered: dict[str, str] = {}
        self._problem = ""
        self._refreshed_at = -REFRESH_EVERY_S
        self._refreshing: asyncio.Task[None] | None = None
        self._starting = asyncio.Lock()
        self._started = asyncio.Event()

    async def describe(self, _printer: str, links: Links) -> None:
        if not self._obstacle():
            links.components.append("update_manager")

    def _obstacle(self) -> str:
        """Why clients cannot upgrade this server."""
        if not self._source:
            return "name where new versions come from, as `source` under [updates] in hotbed.toml"
        if not (self._data_dir / "run" / "up-v1.sock").exists():
            return "only a server that `hotbed up` runs can upgrade itself"
        return ""

    async def status(self, query: UpdateQuery, _call: Call) -> UpdateStatus:
        self._require_possible()
        if query.refresh:
            await self._refresh()
        elif time.monotonic() - self._refreshed_at >= REFRESH_EVERY_S:
            self._refresh()
        return await asyncio.to_thread(self._status)

    async def upgrade(self, order: UpgradeOrder, _call: Call) -> Empty:
        self._require_possible()
        async with self._starting:
            await self._refresh()
            status = await asyncio.to_thread(self._status)
            if status.busy:
                raise Conflict("an upgrade is already under way")
            if self._problem:
                raise Unavailable(self._problem)
            if order.version == "previous" and not status.previous:
                raise NotFound("the source of updates offers no version to go back to")
            if order.version == "newest" and order_of(status.newest) <= order_of(status.running):
                line = f"hotbed {status.running} is up to date."
                await self._bus.publish(_upkeep.UPGRADE_LINE, UpgradeLine(0, line, True))
                return Empty()
            wanted = status.previous if order.version == "previous" else status.newest
            log.warning("upgrading to %s", wanted)
            try:
                await asyncio.to_thread(self._run.start, self._offered[wanted])
            except OSError as error:
                raise DiskFailed(f"the upgrade cannot start: {error}") from None
        self._started.set()
        return Empty()

    async def report_forever(self) -> None:
        if await asyncio.to_thread(self._run.is_going):
            await self._report(len(self._run.lines()))
        while True:
            await self._started.wait()
            self._started.clear()
            await self._report(0)

    async def _report(self, told: int) -> None:
        run, is_going = self._run.number(), True
        while is_going:
            await asyncio.sleep(POLL_S)
            is_going = await asyncio.to_thread(self._run.is_going)
            for line in (await asyncio.to_thread(self._run.lines))[told:]:
                await self._bus.publish(_upkeep.UPGRADE_LINE, UpgradeLine(run, line[:2000], False))
                told += 1
        ending = self._run.failure() or "The upgrade is complete."
        await self._bus.publish(_upkeep.UPGRADE_LINE, UpgradeLine(run, ending, True))
        await self._refresh()

    def _require_possible(self) -> None:
        if obstacle := self._obstacle():
            raise Unsupported(f"updates are not offered here: {obstacle}")

    def _refresh(self) -> asyncio.Future[None]:
        """Callers share one question to the source."""
        if not self._refreshing or self._refreshing.done():
            self._refreshed_at = time.monotonic()
            self._refreshing = asyncio.create_task(self._ask_source())
        return asyncio.shield(self._refreshing)

    async def _ask_source(self) -> None:
        try:
            self._offered = await asyncio.to_thread(offered_by, self._source, self._data_dir)
            self._problem = "" if self._offered else "the source of updates offers no release"
        except Unavailable as error:
            self._offered, self._problem = {}, error.message
        await self._bus.publish(_upkeep.UPDATES_REFRESHED, await asyncio.to_thread(self._status))

    def _status(self) -> UpdateStatus:
        is_going, before = self._run.is_going(), self._run.version_before()
        can_go_back = before in self._offered and order_of(before) < order_of(version())
        return UpdateStatus(
            version(),
            max(self._offered, key=order_of, default=""),
            before if can_go_back else "",
            is_going,
            list(filter(None, [self._problem, "" if is_going else self._run.failure()])),
        )


def _read(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
