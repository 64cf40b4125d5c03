import asyncio
from unittest.mock import AsyncMock

from harness.waiting import until
from hotbed_farm._released import Overseer
from hotbed_farm.service import MIGRATIONS
from hotbed_proto.kit.database import Database


class WatchedEvent(asyncio.Event):
    is_awaited = False

    async def wait(self):
        self.is_awaited = True
        return await super().wait()


async def test_a_stop_that_comes_with_a_change_is_not_lost(tmp_path):
    changed = WatchedEvent()
    async with Database(tmp_path / "farm.db", MIGRATIONS) as db:
        running = asyncio.create_task(Overseer(db, {}, None, AsyncMock(), None, changed).run())
        await until(lambda: changed.is_awaited)
        changed.set()
        await asyncio.sleep(0)
        running.cancel()
        await asyncio.wait([running], timeout=10)
        assert running.cancelled()
