"""One action on many printers, for the REST API and the command line alike."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid, NotFound
from hotbed_proto.kit.bus import Bus
from hotbed_proto.records import RECORDS


async def select(
    bus: Bus, names: Sequence[str], tag: str | None, is_visible: Callable[[str], bool]
) -> list[str]:
    """The named printers, then those with the tag. Each is listed once."""
    if not names and tag is None:
        raise Invalid("name some printers, or give a tag")
    tagged = []
    if tag is not None:  # names alone need no farm service, so a pause works while that is down
        for record in (await bus.call(RECORDS, Empty())).printers:
            if is_visible(record.name) and tag.casefold() in map(str.casefold, record.tags):
                tagged.append(record.name)
        if not tagged:
            raise NotFound(f'no printer has the tag "{tag[:80]}"; nothing was done')
    return list(dict.fromkeys([*names, *tagged]))


async def on_each(
    names: Sequence[str], act: Callable[[str], Awaitable[object]]
) -> dict[str, HotbedError | None]:
    """Acts on all at once, so that a printer that is slow or away holds up no other."""

    async def attempt(name: str) -> HotbedError | None:
        try:
            await act(name)
        except HotbedError as error:
            return error
        return None

    return dict(zip(names, await asyncio.gather(*map(attempt, names)), strict=True))
