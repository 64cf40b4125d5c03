"""The websockets of each printer: what they have subscribed to, and what they are told."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hotbed_gateway.kit.call import Gateway, Permission
from hotbed_gateway.kit.permissions import Reach, permits
from hotbed_gateway.kit.sockets import Socket, _send_to_all, frame
from hotbed_gateway.moonraker.old_fields import with_old_fields
from hotbed_gateway.moonraker.registry import background
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit.printer_client import Connected, ConsoleLine, Event, Printer, StatusChanged
from hotbed_proto.printer import Selection, Status, select_changes

KEEP_ALIVE_S = 4.0
HOLD_S = 0.3  # just over the time between two status updates
_METADATA_S = 0.5  # for a client to look up the file that has just been started

SelectionKey = frozenset[tuple[str, frozenset[str] | None]]


@dataclass
class Group:
    """Sockets with equal subscriptions, which share each frame."""

    selection: Selection
    sockets: set[Socket] = field(default_factory=set)


class Audience:
    """One printer's sockets."""

    def __init__(self, printer: Printer) -> None:
        self.sockets: set[Socket] = set()
        self._printer = printer
        self._state = printer.state
        self._groups: dict[SelectionKey, Group] = {}
        self._keys: dict[Socket, SelectionKey] = {}
        self._held = b""
        self._release: asyncio.TimerHandle | None = None
        self._waiting_lines: list[str] | None = None
        self.unwatch = printer.watch(self._hear)

    def selection_of(self, socket: Socket) -> Selection:
        return self._groups[self._keys[socket]].selection if socket in self._keys else {}

    def subscribe(self, socket: Socket, selection: Selection) -> None:
        """Replace a socket's subscription."""
        if (key := self._keys.pop(socket, None)) is not None:
            self._groups[key].sockets.remove(socket)
            if not self._groups[key].sockets:
                del self._groups[key]
        if selection and socket in self.sockets:
            key = self._keys[socket] = frozenset(
                (name, None if names is None else frozenset(names))
                for name, names in selection.items()
            )
            self._groups.setdefault(key, Group(selection)).sockets.add(socket)

    def notify_with_status(self, method: str, *params: object) -> None:
        """Send this with the next status update. Socket writes are most of a client's cost."""
        self._held += _notification(method, *params)
        if self._release is None:
            self._release = asyncio.get_running_loop().call_later(HOLD_S, self._publish, {}, 0.0)

    def _hear(self, event: Event) -> None:
        if isinstance(event, ConsoleLine):
            if self._waiting_lines is None:
                notify(self.sockets, "notify_gcode_response", event.response)
            else:
                self._waiting_lines.append(event.response)
            return
        if self._printer.state == "shutdown":
            # KlipperScreen ignores what follows the news of a shutdown, so the cause goes first.
            self._release_console()
        else:
            self._announce_state()
        if isinstance(event, StatusChanged):
            if event.delta.get("print_stats", {}).get("filename"):
                self._hold_console()
            self._publish(event.delta, event.eventtime)
        elif isinstance(event, Connected):
            self._publish(self._printer.status, self._printer.eventtime)
        self._announce_state()

    def _hold_console(self) -> None:
        """A print's first line would overtake the metadata that clients now ask for.

        Mobileraker's companion would then tell the phone that "UNKNOWN" has started.
        """
        if self._waiting_lines is None:
            self._waiting_lines = []
            asyncio.get_running_loop().call_later(_METADATA_S, self._release_console)

    def _release_console(self) -> None:
        lines, self._waiting_lines = self._waiting_lines, None
        for line in lines or ():
            notify(self.sockets, "notify_gcode_response", line)

    def _announce_state(self) -> None:
        before, now = self._state, self._printer.state
        self._state = now
        if now == before:
            return
        # Clients know a restart of Klipper as a disconnection.
        if now in ("disconnected", "startup") and before != "disconnected":
            notify(self.sockets, "notify_klippy_disconnected")
        elif now == "ready":
            notify(self.sockets, "notify_klippy_ready")
        elif now == "shutdown":
            notify(self.sockets, "notify_klippy_shutdown")

    def _publish(self, changes: Status, eventtime: float) -> None:
        held = self._take_held()
        unwritten = set(self.sockets) if held else set()
        changes = with_old_fields(changes)
        for group in self._groups.values():
            if selected := select_changes(changes, group.selection):
                update = _notification("notify_status_update", selected, eventtime)
                _send(group.sockets, held + update)
                unwritten -= group.sockets
        _send(unwritten, held)

    def _take_held(self) -> bytes:
        if self._release:
            self._release.cancel()
        held, self._held, self._release = self._held, b"", None
        return held


class Clients:
    def __init__(self, gateway: Gateway) -> None:
        self.audiences: dict[str, Audience] = {}  # of the printers that have an open socket
        self._printers = gateway.printers

    @contextmanager
    def holding(self, printer: str, socket: Socket) -> Iterator[None]:
        if printer not in self.audiences:
            self.audiences[printer] = Audience(self._printers[printer])
        audience = self.audiences[printer]
        audience.sockets.add(socket)
        try:
            yield
        finally:
            audience.subscribe(socket, {})
            audience.sockets.remove(socket)
            if not audience.sockets:
                self.audiences.pop(printer).unwatch()

    def sockets(self, printer: str | None = None) -> list[Socket]:
        if printer is None:
            return [socket for audience in self.audiences.values() for socket in audience.sockets]
        return list(self.audiences[printer].sockets) if printer in self.audiences else []


def notify(sockets: Iterable[Socket], method: str, *params: object) -> None:
    """Send one frame to those of the sockets that have signed in for their printer."""
    _send(sockets, _notification(method, *params))


def _notification(method: str, *params: object) -> bytes:
    message = {"jsonrpc": "2.0", "method": method}
    return frame({**message, "params": params} if params else message)


def _send(sockets: Iterable[Socket], frames: bytes) -> None:
    _send_to_all([socket for socket in sockets if socket.may_hear], frames)


def broadcast(
    gateway: Gateway,
    printer: str | None,
    method: str,
    *params: object,
    needs: Permission = Permission.VIEW,
    only_unidentified: bool = False,
) -> None:
    """Notify the clients of one printer, or with None those of all."""
    sockets = gateway.part(Clients).sockets(printer)
    where = printer or (Reach.ANYWHERE if needs is Permission.VIEW else Reach.FARM)
    if only_unidentified:
        sockets = [socket for socket in sockets if not socket.identified]
    if allowed := [socket for socket in sockets if permits(socket.caller, needs, where)]:
        notify(allowed, method, *params)


def watched_printers(gateway: Gateway) -> list[str]:
    return list(gateway.part(Clients).audiences)


@background
async def keep_alive(gateway: Gateway) -> None:
    """Mainsail hangs up after 10 s with no message, also while the printer's node is away."""
    clients = gateway.part(Clients)
    while True:
        await next_beat(KEEP_ALIVE_S)
        since = time.monotonic() - KEEP_ALIVE_S
        notify((s for s in clients.sockets() if s.last_sent < since), "notify_keep_alive")
