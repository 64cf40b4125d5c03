"""Starts the links that are configured, and answers for them on the bus.

A link's library is imported only if it is configured. A link that cannot start is reported to
clients as a warning, and stops nothing else.
"""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from hotbed_farm._links.print_events import PrintEvents, Stats
from hotbed_farm._links.settings import ForPrinters, read_links
from hotbed_farm._spools import Spools
from hotbed_farm.printers import Roster
from hotbed_proto import _links, _spools
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, HotbedError, Invalid, NotFound
from hotbed_proto.farm import OfPrinter, PrintChange
from hotbed_proto.kit._storage import despite_storage
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.kit.service import Context

if TYPE_CHECKING:
    from hotbed_farm._links.broker import Broker
    from hotbed_farm._links.mqtt_printer import MqttPrinter
    from hotbed_farm._links.notifier import Notifier
    from hotbed_farm._links.sensors import Sensor
    from hotbed_farm._links.spoolman import Spoolman

REMEMBERED_CALLS = 10_000
RESTART_S = 10.0
EXTRAS = {"spoolman": "spoolman", "notifier": "notifiers", "mqtt": "mqtt", "sensor": "mqtt"}

Job = Callable[[], Awaitable[object]]

log = logging.getLogger(__name__)


class _Notify(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    message: Annotated[str, msgspec.Meta(max_length=20_000)] | int | float = ""


class _Publish(msgspec.Struct, forbid_unknown_fields=True):
    topic: _links.TopicName
    payload: Any = None
    qos: _links.Qos | None = None
    retain: bool = False
    use_prefix: bool = False


class Hub:
    def __init__(
        self,
        context: Context,
        db: Database,
        printers: Printers,
        roster: Roster,
        in_full: Printers | None = None,
    ) -> None:
        """`in_full` is for MQTT, if `printers` has only summaries."""
        self._in_full = in_full or printers
        self._bus, self._data_dir = context.bus, context.data_dir
        self._settings = read_links(context.settings)
        # Each adds a component that is not started here to what is told of a printer.
        self.others: list[Callable[[str, _links.Links], Awaitable[None]]] = []
        self._db = db
        self._printers = printers
        self._roster = roster
        self._jobs = asyncio.Queue[Job]()
        self._failures: list[tuple[str, ForPrinters, str]] = []  # component, its settings, why
        self._calls: OrderedDict[tuple[str, str], None] = OrderedDict()
        self._events: dict[str, PrintEvents] = {}
        self._spoolman: Spoolman | None = None
        self._notifiers: dict[str, Notifier] = {}
        self._broker: Broker | None = None
        self._mqtt: dict[str, MqttPrinter] = {}
        self._sensors: dict[str, Sensor] = {}
        # Use is booked even while a configured Spoolman cannot be used.
        spoolman = self._settings.spoolman
        self.spools = self._spools = Spools(
            self._bus,
            db,
            lambda name: bool(spoolman.server) and spoolman.covers(name),
            spoolman.sync_rate,
        )
        self._start_spoolman()
        self._start_notifiers()
        self._start_mqtt()
        if self._notifiers or self._broker:
            roster.listeners.append(self._follow_roster)

    async def serve(self) -> None:
        serve = partial(serve_to_services, self._bus)
        await self._bus.serve(_spools.RECORD_METER, self._spools.record)
        await self._bus.serve(_links.MACRO_CALL, self._call_from_macro)
        await self._bus.serve(_links.MQTT_PUBLISH, self._publish)
        await self._bus.serve(_links.MQTT_LISTEN, self._listen)
        await serve(_spools.SPOOL, self._spool)
        await serve(_spools.SET_SPOOL, self._spools.set)
        await serve(_links.LINKS, self._describe)
        await serve(_links.READ_SPOOLMAN, self._ask_spoolman)
        await serve(_links.CHANGE_SPOOLMAN, self._ask_spoolman)
        await serve(_links.NOTIFIERS, self._list_notifiers)
        await serve(_links.SENSORS, self._list_sensors)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                while True:
                    group.create_task(contained(await self._jobs.get()))
        finally:
            if self._spoolman:
                await self._spoolman.client.close()

    def print_changed(self, change: PrintChange) -> None:
        if events := self._events.get(change.print.printer):
            events.note(change)

    @contextmanager
    def _starting(self, component: str, section: str, settings: ForPrinters) -> Iterator[None]:
        try:
            yield
            return
        except ModuleNotFoundError:
            why = f"its libraries are missing: pip install 'hotbed[{EXTRAS[component]}]'"
        except Invalid as error:
            why = error.message
        log.error("[%s] is not used: %s", section, why)
        self._failures.append((component, settings, f"[{section}] is not used: {why}"))

    def _start_spoolman(self) -> None:
        if (options := self._settings.spoolman).server:
            with self._starting("spoolman", "spoolman", options):
                from hotbed_farm._links.spoolman import Spoolman

                self._spoolman = Spoolman(
                    self._bus,
                    self._db,
                    options,
                    self._spools,
                    lambda name: self._printers[name].connected,
                )
                self._jobs.put_nowait(self._spoolman.run)

    def _start_notifiers(self) -> None:
        for name, options in self._settings.notifiers.items():
            with self._starting("notifier", f"notifiers.{name}", options):
                from hotbed_farm._links.notifier import Notifier

                self._notifiers[name] = Notifier(name, options, self._bus, self._data_dir)
                self._jobs.put_nowait(self._notifiers[name].run)

    def _start_mqtt(self) -> None:
        if self._settings.mqtt.address:
            with self._starting("mqtt", "mqtt", self._settings.mqtt):
                from hotbed_farm._links.broker import Broker, Connection

                self._broker = Broker(self._settings.mqtt, self._data_dir)
        if self._broker and self._settings.sensors:
            connection = Connection(self._broker)
            self._jobs.put_nowait(connection.run)
            for name, options in self._settings.sensors.items():
                with self._starting("sensor", f"sensors.{name}", options):
                    from hotbed_farm._links.sensors import Sensor

                    self._sensors[name] = Sensor(name, options, self._bus, connection)
                    self._jobs.put_nowait(self._sensors[name].run)

    async def _follow_roster(self) -> None:
        call = Call(self._bus.identity)
        if self._broker:
            self._broker.farm_id = (await self._roster.identity(Empty(), call)).id
        listed = await self._roster.listing(Empty(), call)
        names = [printer.name for printer in listed.printers]
        for name in self._events.keys() - names:
            self._events.pop(name).close()
            if name in self._mqtt:
                self._mqtt.pop(name).remove()
        for name in names:
            if name not in self._events:
                self._events[name] = PrintEvents(self._printers[name], partial(self._notify, name))
                self._join_broker(name)

    def _join_broker(self, name: str) -> None:
        options = self._settings.mqtt
        if self._broker and options.covers(name):
            with self._starting("mqtt", "mqtt", ForPrinters(printers=(name,))):
                from hotbed_farm._links.mqtt_printer import MqttPrinter

                if any(each.instance == options.instance_of(name) for each in self._mqtt.values()):
                    raise Invalid(f"another printer already has the topics of {name}")
                self._mqtt[name] = MqttPrinter(self._bus, self._broker, self._in_full[name])
                self._jobs.put_nowait(self._mqtt[name].run)

    async def _describe(self, request: OfPrinter, _call: Call) -> _links.Links:
        name, links = request.printer, _links.Links()
        spoolman = self._spoolman if not name or self._settings.spoolman.covers(name) else None
        present = {
            "spoolman": spoolman,
            "notifier": any(each.settings.covers(name) for each in self._notifiers.values()),
            "mqtt": name in self._mqtt,
            "sensor": any(each.settings.covers(name) for each in self._sensors.values()),
        }
        links.components = [component for component, found in present.items() if found]
        for component, settings, why in self._failures:
            if settings.covers(name):
                links.warnings.append(why)
                if not present[component] and component not in links.failed:
                    links.failed.append(component)
        if self._broker and self._broker.problem and (present["mqtt"] or present["sensor"]):
            links.warnings.append(f"[mqtt] {self._broker.problem}")
        if spoolman:
            links.spoolman_url = spoolman.client.public_url
            links.spoolman_connected = spoolman.connected
        for describe in self.others:
            await describe(name, links)
        return links

    async def _spool(self, request: OfPrinter, call: Call) -> _spools.SpoolState:
        state = await self._spools.get(request, call)
        if self._spoolman:
            state.unreported_mm = await self._spoolman.unreported_mm(request.printer)
        return state

    async def _ask_spoolman(
        self, request: _links.SpoolmanRequest, _call: Call
    ) -> _links.SpoolmanAnswer:
        if self._spoolman is None or not self._settings.spoolman.covers(request.printer):
            raise NotFound("this printer has no [spoolman] in hotbed.toml")
        return await self._spoolman.pass_on(request)

    async def _list_notifiers(self, request: OfPrinter, _call: Call) -> list[_links.Notifier]:
        notifiers = self._notifiers.values()
        return [each.describe() for each in notifiers if each.settings.covers(request.printer)]

    def _notify(self, printer: str, event: str, before: Stats, after: Stats) -> None:
        for name, notifier in self._notifiers.items():
            try:
                if notifier.settings.covers(printer) and notifier.wants(event):
                    notifier.post(printer, event, (before, after))
            except HotbedError as error:
                log.warning("[notifiers.%s] a message was dropped: %s", name, error)

    async def _list_sensors(self, query: _links.SensorQuery, _call: Call) -> list[_links.Sensor]:
        found = [
            sensor.describe(query.with_measurements)
            for id, sensor in self._sensors.items()
            if sensor.settings.covers(query.printer) and query.id in ("", id)
        ]
        if query.id and not found:
            raise NotFound(f"this printer has no sensor {query.id[:80]!r}")
        return found

    async def _publish(self, message: _links.MqttMessage, call: Call) -> Empty:
        await self._mqtt_of(call.printer or message.printer).publish(message)
        return Empty()

    async def _listen(self, request: _links.MqttListen, call: Call) -> _links.MqttHeard:
        return await self._mqtt_of(call.printer or request.printer).listen(request)

    def _mqtt_of(self, printer: str) -> "MqttPrinter":
        if printer not in self._mqtt:
            raise NotFound("this printer has no [mqtt] in hotbed.toml")
        return self._mqtt[printer]

    async def _call_from_macro(self, request: _links.MacroCall, call: Call) -> Empty:
        if (printer := call.printer) is None:
            raise Forbidden("only a printer's own node may pass on its macros' calls")
        if (printer, request.id) not in self._calls:
            run = self._notify_for_macro if request.method == "notify" else self._publish_for_macro
            try:
                await run(printer, request.params)
            except msgspec.ValidationError as error:
                raise Invalid(what_is_invalid(error)) from None
            self._calls[printer, request.id] = None
            if len(self._calls) > REMEMBERED_CALLS:
                self._calls.popitem(last=False)
        return Empty()

    async def _notify_for_macro(self, printer: str, params: dict[str, Any]) -> None:
        wanted = msgspec.convert(params, _Notify)
        notifier = self._notifiers.get(wanted.name)
        if notifier is None or not notifier.settings.covers(printer):
            raise NotFound(f"this printer has no notifier {wanted.name[:80]!r} in hotbed.toml")
        notifier.post(printer, "remote_action", (), str(wanted.message))

    async def _publish_for_macro(self, printer: str, params: dict[str, Any]) -> None:
        wanted, mqtt = msgspec.convert(params, _Publish, strict=False), self._mqtt_of(printer)
        topic = f"{mqtt.instance}/{wanted.topic.lstrip('/')}" if wanted.use_prefix else wanted.topic
        await mqtt.publish(
            _links.MqttMessage(printer, topic, wanted.payload, wanted.qos, wanted.retain)
        )


async def contained(job: Job) -> None:
    """No fault in a link may end the service, which also runs the queue."""
    while True:
        try:
            await despite_storage(job)
            return
        except Exception:
            log.exception("a link failed, and starts again")
        await asyncio.sleep(RESTART_S)
