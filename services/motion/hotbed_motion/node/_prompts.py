"""Gathers the console's `action:prompt_*` lines into the prompt that every page shows."""

import re
import secrets
from collections.abc import Awaitable, Callable

import msgspec

from hotbed_motion.driver import Status
from hotbed_motion.node.history import Console
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto._prompts import PROMPT, Button, Prompt, PromptAnswer, Row
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, NotFound
from hotbed_proto.printer import RunScript

MAX_PARTS = 100
MAX_LINE_CHARACTERS = 2000
_ACTION = re.compile(r"// ?action:prompt_(\w+)(.*)")


class PromptReader:
    """Lines in, and `shown` out."""

    def __init__(self) -> None:
        self.shown: Prompt | None = None
        self._draft: Prompt | None = None
        self._group: Row | None = None
        self._parts = 0

    def read(self, line: str) -> None:
        if len(line) > MAX_LINE_CHARACTERS or not (found := _ACTION.match(line)):
            return
        name, text = found[1], found[2].strip()
        if name == "begin":
            self._draft, self._group, self._parts = Prompt(secrets.token_hex(8), text), None, 0
        elif name == "end":
            self.shown = self._draft = None
        elif name == "show" and self._draft:
            self.shown, self._draft = self._draft, None
        elif self._draft and self._parts < MAX_PARTS:
            self._parts += 1
            self._add(self._draft, name, text)

    def _add(self, draft: Prompt, name: str, text: str) -> None:
        label, gcode, colour, *_ = (part.strip() for part in f"{text}||".split("|"))
        button = Button(self._parts, label, gcode or label, colour.lower())
        if name == "text":
            draft.rows.append(Row(text))
        elif name == "button_group_start":
            draft.rows.append(group := Row())
            self._group = group
        elif name == "button_group_end":
            self._group = None
        elif name == "footer_button":
            draft.footer.append(button)
        elif name == "button" and self._group:
            self._group.buttons.append(button)
        elif name == "button":
            draft.rows.append(Row(buttons=[button]))


class Prompts:
    def __init__(
        self, console: Console, status: StatusTracker, run: Callable[[RunScript], Awaitable[Empty]]
    ) -> None:
        self._console, self._status, self._run = console, status, run
        self._reader = PromptReader()
        self._fields: Status = {"shown": None}
        self._pressed: set[tuple[str, int]] = set()
        status.add(PROMPT, lambda: self._fields)
        status.listeners.add(self._follow)
        console.listeners.add(self._hear)

    def forget(self) -> None:
        """Its buttons were meant for an earlier print, or for the time before a restart."""
        self._hear("// action:prompt_end")

    async def answer(self, request: PromptAnswer) -> Empty:
        prompt = self._reader.shown
        if prompt is None or prompt.id != request.id:
            raise Conflict("that question is no longer open")
        if request.button is None:
            self._console.respond("// action:prompt_end")
            return Empty()
        buttons = [*(each for row in prompt.rows for each in row.buttons), *prompt.footer]
        gcode = next((each.gcode for each in buttons if each.number == request.button), None)
        if gcode is None:
            raise NotFound(f"that question has no button {request.button}")
        if (press := (prompt.id, request.button)) in self._pressed:
            raise Conflict("someone has just pressed that button, and it is still running")
        self._pressed.add(press)
        try:
            return await self._run(RunScript(gcode))
        finally:
            self._pressed.discard(press)

    def _follow(self, refresh: Refresh) -> None:
        if refresh.state == "startup":
            self.forget()

    def _hear(self, text: str) -> None:
        if "action:prompt_" not in text:
            return
        before = self._reader.shown
        for line in text.splitlines():
            self._reader.read(line)
        if self._reader.shown is not before:
            self._fields = {"shown": msgspec.to_builtins(self._reader.shown)}
            self._status.refresh_soon()
