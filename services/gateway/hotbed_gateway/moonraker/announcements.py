"""`server.announcements.*`. hotbed fetches nothing from the internet, so the list is empty."""

from typing import Any, NoReturn

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.moonraker.registry import component, method
from hotbed_proto.errors import NotFound, Unsupported

FEED = "/server/announcements/feed"

component("announcements")


@method(
    "server.announcements.list", http="GET", needs=Permission.VIEW, printer=False, anywhere=True
)
async def list_entries(_: Call) -> dict[str, Any]:
    return {"entries": [], "feeds": []}


@method(
    "server.announcements.update", http="POST", needs=Permission.VIEW, printer=False, anywhere=True
)
async def update(_: Call) -> dict[str, Any]:
    return {"entries": [], "modified": False}


@method(
    "server.announcements.feeds", http="GET", needs=Permission.VIEW, printer=False, anywhere=True
)
async def list_feeds(_: Call) -> dict[str, Any]:
    return {"feeds": []}


@method(
    "server.announcements.dismiss",
    http="POST",
    needs=Permission.OPERATE,
    printer=False,
    anywhere=True,
)
async def dismiss(_: Call, entry_id: str) -> NoReturn:
    raise NotFound(f"There is no announcement {entry_id[:80]}")


@method("server.announcements.post_feed", http=f"POST {FEED}", needs=Permission.ADMIN)
@method("server.announcements.delete_feed", http=f"DELETE {FEED}", needs=Permission.ADMIN)
async def change_feeds(_: Call) -> NoReturn:
    raise Unsupported("hotbed follows no announcement feeds")
