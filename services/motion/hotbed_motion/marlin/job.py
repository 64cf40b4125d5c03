"""A print on Marlin: the host's own, with what the firmware and its display add to it."""

import re

from hotbed_kernel.config.sections import Section
from hotbed_motion.devices.pause_resume import PauseResume
from hotbed_motion.devices.virtual_sdcard import VirtualSdcard
from hotbed_motion.driver import CommandError, Outcome, Status
from hotbed_motion.machine import Machine
from hotbed_motion.marlin import replies
from hotbed_motion.marlin.card import Card
from hotbed_motion.marlin.firmware import Firmware
from hotbed_motion.marlin.toolhead import Toolhead
from hotbed_motion.parts.print_stats import Event, Print


class Job(VirtualSdcard):
    """Also shows the progress of a print from the printer's own card."""

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._card = machine.part(Card)

    @property
    def progress(self) -> float:
        card = self._card
        return card.position / max(card.size, 1) if card.is_shown else super().progress

    def status(self) -> Status:
        card, status = self._card, super().status()
        if not card.is_shown:
            return status
        return {**status, "file_path": None, "file_position": card.position, "file_size": card.size}

    def pause(self) -> None:
        if self._card.is_printing:
            self._card.pause()
        else:
            super().pause()

    def resume(self) -> None:
        if self._card.is_printing:
            self._card.resume()
        else:
            super().resume()

    def end(self, outcome: Outcome, message: str = "") -> None:
        if not self._card.is_printing:
            super().end(outcome, message)
        elif outcome == "cancelled":
            self._card.cancel()

    def stop(self) -> None:
        if self.source and self._stats.active:
            self.source.seek(max(self.source.position - self._toolhead.unconfirmed_bytes, 0))
        self.end("error", self.machine.shutdown_reason or "")
        super().stop()


class Pauses(PauseResume):
    """Adds the pauses that the firmware makes by itself, as in M600, and its `//action:` lines."""

    def __init__(self, section: Section, machine: Machine) -> None:
        machine.part(Job)
        super().__init__(section, machine)
        self._firmware = machine.part(Firmware)
        self._board_card = machine.part(Card)
        self.is_waiting_for_user = False
        self._is_held = False  # the print is paused, but it is the firmware that has parked
        self._is_cancelling = False
        self._buttons = 0
        self._firmware.listeners.append(self._on_line)
        self._stats.ended.listen(self._forget_hold)

    @property
    def is_paused(self) -> bool:
        is_card_paused = self._board_card.is_printing and self._stats.state is Print.PAUSED
        return super().is_paused or self._is_held or self.is_waiting_for_user or is_card_paused

    def answer_ahead(self, script: str) -> bool:
        """Runs a client's command that must not wait for its turn. False for any other."""
        word = script.strip().upper()
        if word == "RESUME" and self.is_waiting_for_user:
            word = "M108"
        if word in ("M108", "M410") or re.fullmatch(r"M876 ?S\d{1,2}", word):
            self._firmware.send_ahead(word)
        elif word == "RESUME" and self._is_held:
            self._release()
        elif word == "PAUSE" and (self._is_held or self.is_waiting_for_user):
            self.machine.gcode.respond("The print is already paused")
        elif word in ("PAUSE", "RESUME", "CANCEL_PRINT") and self._board_card.is_printing:
            card = self._board_card
            {"PAUSE": card.pause, "RESUME": card.resume, "CANCEL_PRINT": card.cancel}[word]()
        else:
            return False
        return True

    async def cancel_now(self, script: str = "CANCEL_PRINT") -> None:
        if not self.answer_ahead(script):
            self._is_cancelling = True
            try:
                if self.is_waiting_for_user:
                    self._firmware.send_ahead("M108")
                await super().cancel_now(script)
            finally:
                self._is_cancelling = False

    def _on_line(self, line: str) -> bool:
        if "busy:" in line:
            if "paused for" in line:
                self._wait_for_user()
            return True
        if action := replies.action(line):
            self._on_action(*action)
        return action is not None

    def _on_action(self, name: str, text: str) -> None:
        if name == "prompt_begin":
            self._buttons = 0
        elif name in ("prompt_button", "prompt_choice"):  # in the form that web clients show
            name, text = "prompt_button", f"{text.replace('|', '/')}|M876 S{self._buttons}"
            self._buttons += 1
        self.machine.gcode.respond(f"action:{name} {text}")
        state = self._stats.state
        if name == "paused":
            self._hold()
        elif name == "resumed":
            self._release()
        elif (name, state) in (("pause", Print.PRINTING), ("resume", Print.PAUSED)) or (
            name == "cancel" and self._stats.active
        ):
            self.machine.spawn(self._obey(name))

    async def _obey(self, action: str) -> None:
        try:
            if action == "cancel":
                await self.cancel_now()
            elif not self.answer_ahead(action):
                async with self.machine.gcode.turn():
                    await self.machine.gcode.run(action)
        except CommandError as error:
            self.machine.gcode.respond_error(str(error))

    def _wait_for_user(self) -> None:
        if self._is_cancelling:  # a filament change asks more than once
            self._firmware.send_ahead("M108")
        elif not self.is_waiting_for_user:
            self.is_waiting_for_user = True
            self.machine.gcode.respond("The printer is waiting for you: resume to go on")
            self._hold()
            self.machine.spawn(self._until_it_goes_on())

    async def _until_it_goes_on(self) -> None:
        link = self._firmware.link
        if link.is_idle:  # the wait began at its display, or in a print from its card
            self._firmware.send("M400")
        await self._firmware.finished(link.done + 1)
        self.is_waiting_for_user = False
        self._release()

    def _hold(self) -> None:
        if self._stats.state is Print.PRINTING:
            self._is_held = True
            self._stats.apply(Event.PAUSE)

    def _release(self) -> None:
        if self._is_held:
            self._is_held = False
            if self._board_card.is_printing:
                self._stats.apply(Event.RESUME)
            else:
                self._card.resume()

    def _forget_hold(self) -> None:
        self._is_held = False
