"""Mirrors a Klipper that runs by itself, and passes commands on to it."""

import asyncio
import shlex
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

from hotbed_motion._abilities import ForeignFiles, Occupation, Sought
from hotbed_motion.driver import (
    KEEPS_TRYING,
    CommandError,
    Host,
    Outcome,
    PrintEnd,
    PrintFile,
    State,
    StateError,
    Status,
    Unsubscribe,
    UnsupportedError,
)
from hotbed_motion.drivers.klippy import _folders, spool
from hotbed_motion.drivers.klippy.client import Client, Disconnected, Json
from hotbed_proto.status_objects import ConfigFile, PauseResume, PrintStats, VirtualSdcard

RETRY_S = 0.25
RESTART_S = 10.0  # a socket that is back within this time was a restart, not a fault
PING_S = 2.0
ANSWER_S = 20.0
_STOP_S = 3.0
_TURN_S = 0.5  # an empty script that waits longer than this is queued behind a real one
_MAX_METHODS = 1000
ACTIVE = ("printing", "paused")
OUTCOMES: dict[str, Outcome] = {"complete": "completed", "error": "error"}
NODES_OWN = ("objects/", "gcode/", "pause_resume/", "info", "emergency_stop", "list_", "register_")


class KlippyDriver:
    prints_only_through_us = False

    def __init__(self, socket: Path, host: Host, *, _memory: Path | None = None) -> None:
        self.state: State = "startup"
        self.state_message = "Connecting to Klipper"
        self._socket, self._host = socket, host
        self._client: Client | None = None
        self._objects: dict[str, Json] = {}
        self._help: dict[str, str] = {}
        self._endpoints: dict[str, Literal["call", "stream"]] = {}
        self._file = spool._Note()  # the one that Klipper shows
        self._recorded: str | None = None  # Klipper's name of the print that the host knows of
        self._is_starting = False
        self._unseen_id = ""  # of a print that was handed over, and that Klipper has not shown yet
        # the print to look for, until Klipper has shown whether it still has it
        self._sought: Sought | None = None
        self._last_seen: dict[str, Json] = {}  # the status, while the socket is closed
        self._asked_for_turn_at: float | None = None
        self._memory = _memory
        self._files = _folders.recall(_memory) if _memory else ForeignFiles()
        self._show_files: Callable[[ForeignFiles], None] = lambda _files: None
        self._methods: set[str] = set()

    async def run(self) -> None:
        """Runs until it is cancelled, which leaves Klipper as it is, printing or not."""
        patient_until = 0.0
        while True:
            try:
                client = await Client.open(self._socket)
            except OSError as error:
                self._lose_print()
                if time.monotonic() > patient_until:
                    cause = (
                        f"Cannot connect to Klipper at {self._socket}: {error.strerror or error}"
                    )
                    self._set_state("error", f"{cause}\n{KEEPS_TRYING}")
            else:
                self._client = client
                try:
                    with suppress(CommandError):
                        await self._attach(client)
                finally:
                    self._client = None
                    client.close()
                # Klipper also drops a client that is slow to read, and then prints on.
                if self._recorded is not None and self._objects:
                    self._last_seen = self._objects
                    self._sought = Sought("", self._file.name, self._total_s, has_begun=True)
                self._objects, self._endpoints = {}, {}
                self._set_state("startup", "Klipper is restarting")
                patient_until = time.monotonic() + RESTART_S
            await asyncio.sleep(RETRY_S)

    async def _attach(self, client: Client) -> None:
        while (info := await self._ping(client))["state"] == "startup":
            self._lose_print()
            self._set_state("startup", info["state_message"])
            await asyncio.sleep(RETRY_S)
        await self._follow_files(info)
        for method in self._methods:
            self._register(client, method)
        output = client.template("output", lambda params: self._host.respond(params["response"]))
        await client.call("gcode/subscribe_output", output)
        self._help = await client.call("gcode/help")
        self._endpoints = {
            name: "stream" if "/dump_" in name and name != "bed_mesh/dump_mesh" else "call"
            for name in (await client.call("list_endpoints"))["endpoints"]
            if not name.startswith(NODES_OWN)
        }
        while not client.reading.done():
            names = (await client.call("objects/list"))["objects"]
            await self._subscribe(client, names)
            state = self.state
            while self.state == state and not client.reading.done():
                await asyncio.wait([client.reading], timeout=PING_S)
                await self._ping(client)
                self._ask_for_turn(client)
            if self.state in ("startup", "ready"):  # it has other objects and commands now
                return

    def report_files_to(self, listener: Callable[[ForeignFiles], None]) -> None:
        self._show_files = listener
        listener(self._files)

    async def _follow_files(self, info: Json) -> None:
        files = await asyncio.to_thread(_folders.files_in, info)
        if files != self._files:
            self._files = files
            self._show_files(files)
            if self._memory:
                await asyncio.to_thread(_folders.remember, self._memory, files)

    def expect_calls(self, method: str) -> None:
        """Klipper forgets a method only with the connection, so a name is never taken back."""
        if method not in self._methods and len(self._methods) < _MAX_METHODS:
            self._methods.add(method)
            if self._client:
                self._register(self._client, method)

    def _register(self, client: Client, method: str) -> None:
        template = client.template(f"method {method}", partial(self._pass_on, method))
        client.send("register_remote_method", {"remote_method": method, **template})

    def _pass_on(self, method: str, params: Json) -> None:
        if not self._host.call_remote_method(method, params):
            self._host.respond(f'// No client of hotbed offers the remote method "{method}" now')

    async def _ping(self, client: Client) -> Json:
        """Pings Klipper, so that one that hangs is not shown as ready.

        Its print may still continue.
        """
        asking = asyncio.ensure_future(client.call("info"))
        try:
            if not (await asyncio.wait([asking], timeout=ANSWER_S))[0]:
                self._set_state("error", f"Klipper has not answered for {ANSWER_S:.0f} s")
            return await asking
        finally:
            asking.cancel()

    def _ask_for_turn(self, client: Client) -> None:
        """Sends an empty script. Only its delay shows that another client's script is running."""

        def answered(asking: asyncio.Future[Json]) -> None:
            self._asked_for_turn_at = None
            if not asking.cancelled():
                asking.exception()  # a failed script has still had its turn

        if self.state == "ready" and self._recorded is None and self._asked_for_turn_at is None:
            self._asked_for_turn_at = time.monotonic()
            asking = asyncio.ensure_future(client.call("gcode/script", {"script": ""}))
            asking.add_done_callback(answered)

    def occupation(self) -> Occupation | None:
        asked_at = self._asked_for_turn_at
        return "script" if asked_at and time.monotonic() - asked_at > _TURN_S else None

    def look_for(self, sought: Sought) -> None:
        self._sought = sought

    async def _subscribe(self, client: Client, names: list[str]) -> None:
        params = {"objects": dict.fromkeys(names), **client.template("status", self._update)}
        await client.call("objects/subscribe", params, first=self._update)

    def _update(self, params: Json) -> None:
        changes = params["status"]
        for name, fields in changes.items():
            self._objects[name] = {**self._objects.get(name, {}), **fields}
        if hooks := self._objects.get("webhooks"):
            self._set_state(hooks["state"], hooks["state_message"])
        self._follow_print()
        if "state" in changes.get("print_stats", ()):
            self._host.state_changed()

    def _set_state(self, state: State, message: str) -> None:
        if (state, message) != (self.state, self.state_message):
            self.state, self.state_message = state, message
            self._host.state_changed()

    def _follow_print(self) -> None:
        stats = PrintStats(self._objects)
        state, given = stats.state or "", stats.filename
        if given != self._file.given and not self._is_starting:
            self._file = spool._note_on(self._card, given)
        if self._sought:
            self._recognise(self._sought, given)
        # Klipper says standby between opening a file and reading its first line.
        is_opening = state == "standby" and given == self._recorded and self.state == "ready"
        if self._is_starting or is_opening:
            return
        if self.state == "shutdown":
            self._end_print("klippy_shutdown", self.state_message)
        elif state not in ACTIVE or given != self._recorded:
            self._end_print(OUTCOMES.get(state, "cancelled"), stats.message)
            if state in ACTIVE:  # started by someone else, or before we attached
                is_ours = self._is_of_print(self._unseen_id, given)
                self._begin_print(given, self._unseen_id if is_ours else "")

    def _recognise(self, sought: Sought, given: str) -> None:
        """Finds our print again, even if it has ended.

        Another client's is matched by name and age.
        """
        is_ours = self._is_of_print(sought.id, given)
        is_alike = self._file.name == sought.name and self._total_s >= sought.total_duration
        if not (is_ours or (sought.has_begun and is_alike)):
            self._lose_print()
        elif self._recorded is None:
            self._begin_print(given, sought.id)
        self._sought, self._last_seen = None, {}

    def _is_of_print(self, print_id: str, given: str) -> bool:
        return bool(self._card and spool._is_of_print(self._card, print_id, given, self._total_s))

    def _lose_print(self) -> None:
        self._end_print("klippy_shutdown", "Klipper restarted, or has stopped")
        self._sought, self._last_seen = None, {}

    def _begin_print(self, given: str, print_id: str) -> None:
        size = self._file.size or VirtualSdcard(self._objects).file_size
        self._recorded, self._unseen_id = given, ""
        self._host.print_started(PrintFile(self._file.name, Path(), size, print_id))

    def _end_print(self, outcome: Outcome, message: str) -> None:
        if self._recorded is not None:
            objects = self._last_seen or self._objects
            self._recorded, stats = None, PrintStats(objects)
            position = self._in_original(objects.get("virtual_sdcard", {})).get("file_position", 0)
            used = stats.print_duration, stats.total_duration, stats.filament_used
            self._host.print_ended(PrintEnd(outcome, message, position, *used))

    @property
    def _total_s(self) -> float:
        return PrintStats(self._objects).total_duration

    @property
    def _card(self) -> Path | None:
        path = ConfigFile(self._objects).settings.get("virtual_sdcard", {}).get("path")
        return Path(path).expanduser() if path else None

    @property
    def _connected(self) -> Client:
        if self._client is None or self.state == "startup":
            raise StateError(self.state_message)
        return self._client

    def objects(self) -> list[str]:
        return list(dict.fromkeys(("webhooks", *self._objects)))

    def status(self, name: str) -> Status | None:
        if name == "webhooks":
            return {"state": self.state, "state_message": self.state_message}
        fields = self._objects.get(name)
        if name == "print_stats" and fields and fields.get("filename") == self._file.given:
            return {**fields, "filename": self._file.name}
        return self._in_original(fields) if name == "virtual_sdcard" and fields else fields

    def _in_original(self, card: Json) -> Json:
        """The added commands are spread through the copy, so a place in it is scaled."""
        size, copy_size = self._file.size, card.get("file_size")
        if not (size and copy_size) or size == copy_size:
            return card
        return card | {
            "file_size": size,
            "file_position": card["file_position"] * size // copy_size,
        }

    def help(self) -> dict[str, str]:
        return self._help

    def metrics(self) -> Mapping[str, float]:
        return {}

    async def _command(self, method: str, params: Mapping[str, Any] = {}) -> None:
        """Returns once the mirror shows what the command did."""
        client = self._connected
        try:
            await client.call(method, params)
        except CommandError as error:
            raise error if self.state == "ready" else StateError(str(error)) from None
        with suppress(CommandError):
            await self._subscribe(client, self.objects())

    async def run_script(self, script: str) -> None:
        if script.strip().upper() in ("RESTART", "FIRMWARE_RESTART"):
            return await self.restart(firmware="_" in script)
        return await self._command("gcode/script", {"script": script})

    def emergency_stop(self, reason: str) -> None:
        if self._client:
            self._client.send("emergency_stop", {})
        else:
            self._host.respond(f"!! {reason}: Klipper is not connected, so it was NOT stopped")

    async def stop_now(self, reason: str) -> None:
        if self._client is None:
            # Callers repeat a stop, but not after UnsupportedError: only a restart is waited for.
            kind = StateError if self.state == "startup" else UnsupportedError
            raise kind(
                "Klipper is not connected, so the stop did not arrive and the printer was NOT "
                "stopped. Cut its power"
            )
        try:
            async with asyncio.timeout(_STOP_S):
                await self._client.call("emergency_stop")
        except TimeoutError:
            raise CommandError(
                "Klipper does not answer, so the stop may not have arrived"
            ) from None

    async def restart(self, *, firmware: bool) -> None:
        with suppress(Disconnected):
            await self._connected.call("gcode/firmware_restart" if firmware else "gcode/restart")

    async def start_print(self, file: PrintFile) -> None:
        if self.state != "ready":
            raise StateError(self.state_message)
        *others, last = spool._names(file.name)
        for given in others:
            try:
                return await self._hand_over(file, given)
            except CommandError as error:
                if not str(error).startswith(("Malformed command", "Unable to open file")):
                    raise
        return await self._hand_over(file, last)

    async def _hand_over(self, file: PrintFile, given: str) -> None:
        if self._card is None:
            raise CommandError("Klipper's config needs [virtual_sdcard], with a path, to print")
        is_again = PrintStats(self._objects).filename == given
        note = spool._Note(
            given, file.name, file.id, self._total_s if is_again else None, file.size
        )
        await asyncio.to_thread(spool._place, self._card, file.path, note, await self._copier(file))
        if self._recorded is not None:
            raise StateError(f'Cannot start a print: "{self._file.name}" has begun')
        self._is_starting, self._file, self._unseen_id = True, note, file.id
        try:
            await self.run_script(f"SDCARD_PRINT_FILE FILENAME={shlex.quote(given)}")
            if (
                PrintStats(self._objects).filename == given
                and self._total_s != note.earlier_total_s
            ):
                self._recorded, self._unseen_id = given, ""
                self._host.print_started(file)
        finally:
            self._is_starting = False
            self._follow_print()

    async def _copier(self, file: PrintFile) -> spool._Copier:
        """Klipper knows no objects that a slicer has only labelled, so its copy gets commands."""
        if "exclude_object" in self._objects:
            from hotbed_motion.machine.printing import _labelled

            with suppress(OSError):  # the copying reports it
                if scanner := await _labelled.scan(file.path, lambda: True):
                    return _labelled.LabelledObjects(scanner).spell_out
        return shutil.copyfileobj

    async def pause(self) -> None:
        if self._recorded is None:
            raise StateError("Cannot pause: nothing is printing")
        await self._command("pause_resume/pause")

    async def resume(self) -> None:
        if not PauseResume(self._objects).is_paused:
            raise StateError("Cannot resume: nothing is paused")
        await self._command("pause_resume/resume")

    async def cancel(self) -> None:
        await self._command("pause_resume/cancel")

    def endpoints(self) -> Mapping[str, Literal["call", "stream"]]:
        return self._endpoints

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        return await self._connected.call(endpoint, params)

    async def stream(
        self, endpoint: str, params: Mapping[str, Any], send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        """Klipper ends a stream only with its connection, so each has its own."""
        try:
            client = await Client.open(self._socket)
        except OSError:
            raise StateError(self.state_message) from None
        try:
            first = await client.call(endpoint, {**params, **client.template("stream", send)})
        except BaseException:
            client.close()
            raise
        return first, client.close
