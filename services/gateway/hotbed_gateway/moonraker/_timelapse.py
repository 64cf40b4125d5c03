"""`machine.timelapse.*`, as the moonraker-timelapse component has them."""

from typing import Any

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import _timelapse
from hotbed_proto._timelapse import TimelapseChanges, TimelapseNews, TimelapseOrder
from hotbed_proto.farm import OfPrinter

SETTINGS = "/machine/timelapse/settings"


@method("machine.timelapse.get_settings", http=f"GET {SETTINGS}", needs=Permission.VIEW)
async def get_settings(call: Call) -> dict[str, Any]:
    return await post_settings(call)


@method("machine.timelapse.post_settings", http=f"POST {SETTINGS}", needs=Permission.OPERATE)
async def post_settings(call: Call, /, **settings: Any) -> dict[str, Any]:
    changes = TimelapseChanges(call.printer_name, settings)
    return await call.bus.call(_timelapse.TIMELAPSE_SETTINGS, changes)


@method("machine.timelapse.lastframeinfo", http="GET", needs=Permission.VIEW)
async def last_frame(call: Call) -> _timelapse.LastFrame:
    return await call.bus.call(_timelapse.LAST_FRAME, OfPrinter(call.printer_name))


@method("machine.timelapse.render", http="POST", needs=Permission.OPERATE)
async def render(call: Call) -> dict[str, Any]:
    order = TimelapseOrder(call.printer_name, "render")
    return await call.bus.call(_timelapse.ORDER_TIMELAPSE, order)


@method("machine.timelapse.saveframes", http="POST", needs=Permission.OPERATE)
async def save_frames(call: Call) -> dict[str, Any]:
    order = TimelapseOrder(call.printer_name, "save")
    return await call.bus.call(_timelapse.ORDER_TIMELAPSE, order)


@background
async def announce_timelapses(gateway: Gateway) -> None:
    def tell(news: TimelapseNews) -> None:
        broadcast(gateway, news.printer, "notify_timelapse_event", news.event)

    await relay(gateway, _timelapse.TIMELAPSE_NEWS, tell)
