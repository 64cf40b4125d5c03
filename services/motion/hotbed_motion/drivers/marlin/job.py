"""A print on Marlin: the host's own, with what the firmware and its display add to it."""

import re

from hotbed_kernel.config.sections import Section
from hotbed_kernel.gcode import without_comment
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Outcome, Status
from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin._motors import Motors
from hotbed_motion.drivers.marlin._prompts import Prompts
from hotbed_motion.drivers.marlin._reading import MarlinDispatcher, read
from hotbed_motion.drivers.marlin._timer import JobTimer
from hotbed_motion.drivers.marlin.card import Card
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import Heaters
from hotbed_motion.drivers.marlin.moves import Moves
from hotbed_motion.drivers.marlin.toolhead import Toolhead
from hotbed_motion.machine.printing.idle_timeout import IdleTimeout
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.printing.print_stats import Event, Print
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

_PURGE_UNANSWERED = (
    "Nobody answered the offer to purge more, in which the nozzle stays hot. It has been declined,"
    " so that the idle timeout can cool the nozzle in an ordinary pause."
)


class Job(VirtualSdcard):
    """Also shows the progress of a print from the printer's own card."""

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._card = machine.part(Card)
        self._timer = machine.part(JobTimer)
        moves, gcode = machine.part(Moves), machine.gcode
        assert isinstance(gcode, MarlinDispatcher)
        moves.is_from_file = gcode.is_from_file = lambda: self.is_calling
        moves.is_files_own = lambda: self.is_calling and gcode.depth == 1
        self._stats.started.listen(self._on_start)

    def _on_start(self) -> None:
        if not self._card.is_printing:
            self.machine.part(Motors).hold()
            self._timer.run()
            self.machine.part(Prompts).rearm_sensor()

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
            self._timer.pause()

    def resume(self) -> None:
        if self._card.is_printing:
            self._card.resume()
        else:
            super().resume()
            self._timer.run()
            self.machine.part(Prompts).rearm_sensor()

    def end(self, outcome: Outcome, message: str = "") -> None:
        if not self._card.is_printing:
            self._timer.end()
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
        self._prompts = machine.part(Prompts)
        self.is_waiting_for_user = False
        self._is_held = False  # the print is paused, and the firmware has parked the head itself
        self._is_cancelling = False
        self._firmware.listeners.append(self._on_line)
        self._prompts.asked.listen(self._wait_for_user)
        self._stats.ended.listen(self._forget_hold)

    @property
    def is_paused(self) -> bool:
        is_card_paused = self._board_card.is_printing and self._stats.state is Print.PAUSED
        return super().is_paused or self._is_held or self.is_waiting_for_user or is_card_paused

    def answer_ahead(self, script: str) -> bool:
        """Runs a client's command at once if it must not wait its turn. Returns False otherwise."""
        word = script.strip().upper()
        if word == "RESUME" and self.is_waiting_for_user:
            self._prompts.go_on()
        elif word in ("M108", "M410") or re.fullmatch(r"M876 ?S\d{1,2}", word):
            self.machine.part(Heaters).skips += word == "M108"
            self._firmware.send_ahead(word)
        elif word in ("RESUME", "M602") and self._firmware.link.is_held:
            self._firmware.send_ahead("M602")  # it heats and returns, and then says so
        elif word == "RESUME" and self._is_held:
            self.machine.spawn(self._release_once_free())
        elif word == "PAUSE" and (self._is_held or self.is_waiting_for_user):
            self.machine.gcode.respond("The print is already paused")
        elif word in ("PAUSE", "RESUME", "CANCEL_PRINT") and self._board_card.is_printing:
            card = self._board_card
            {"PAUSE": card.pause, "RESUME": card.resume, "CANCEL_PRINT": card.cancel}[word]()
        else:
            return False
        return True

    async def cancel_now(self, script: str = "CANCEL_PRINT") -> None:
        is_prusas_pause = self._firmware.link.is_held
        is_in_a_change = (self._is_held or self.is_waiting_for_user) and not is_prusas_pause
        if is_prusas_pause:
            self._firmware.send_ahead(self._firmware.dialect.cancel)
            self._firmware.link._abandon()
            self._firmware.flush()
        self._is_cancelling = True
        try:
            with self._prompts.answering():
                if not self.answer_ahead(script):
                    if is_in_a_change:  # the only way out of a filament change is to finish it
                        await self._until_free()
                        self._end_hold()
                    await super().cancel_now(script)
        finally:
            self._is_cancelling = False
            self.machine.spawn(self._see_cancel_through())

    async def _see_cancel_through(self) -> None:
        """Answer any further wait that holds up the lines that turn the heaters off."""
        with self._prompts.answering():
            await self._firmware.finished()

    @command("@PAUSE")
    async def _at_pause(self) -> None:
        """This is OctoPrint's command for a pause, and Cura writes it into files."""
        await self.machine.gcode.run_line("PAUSE")

    @command("@RESUME")
    async def _at_resume(self) -> None:
        if self.is_paused:
            await self.machine.gcode.run_line("RESUME")

    @command("@CANCEL")
    @command("@ABORT")
    async def _at_cancel(self) -> None:
        await self.machine.gcode.run_line("CANCEL_PRINT")

    @command("M0")
    async def _m0(self, line: Command) -> None:
        await self._stop_for_user("M0", line)

    @command("M1")
    async def _m1(self, line: Command) -> None:
        await self._stop_for_user("M1", line)

    async def _stop_for_user(self, name: str, line: Command) -> None:
        """As in OctoPrint, the host pauses. Firmware with no display would just print on."""
        words = read(line)
        if not self._card.is_calling or words.get("S") or words.get("P"):
            await self.machine.part(Toolhead)._pass_on(Command(name, line.arguments))
            return
        if message := without_comment(line.arguments):
            await self.machine.gcode.run_line(f"M117 {message}")
        await self._at_pause()

    def _on_line(self, line: str) -> bool:
        if action := replies.action(line):
            self._on_action(*action)
        return action is not None

    def _on_action(self, name: str, text: str) -> None:
        if name == "pause" and self.machine.part(JobTimer).is_pausing:
            return
        self.machine.gcode.respond(f"action:{name} {text}")
        state, link = self._stats.state, self._firmware.link
        is_buddy = self._firmware.dialect.cancel == "M604"  # it says "pause" for "paused"
        if name == "paused" or (name == "pause" and is_buddy):
            is_ours = state is Print.PRINTING and not self._board_card.is_printing
            link.is_held |= is_ours and self._firmware.dialect.is_prusa
            self._hold()
        elif name == "resumed" or (name == "resume" and self._is_held):
            self._release()
        elif (name, state) in (("pause", Print.PRINTING), ("resume", Print.PAUSED)) or (
            name == "cancel" and self._stats.active and not self._is_cancelling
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
        if not (self.is_waiting_for_user or self._firmware.link.is_held):
            self.is_waiting_for_user = True
            self._hold()
            self.machine.spawn(self._until_it_goes_on())
        elif self._prompts.purge_wait_s > self.machine.part(IdleTimeout).status()["idle_timeout"]:
            self.machine.spawn(self._decline_purge_and_pause())

    async def _decline_purge_and_pause(self) -> None:
        """At this prompt the firmware neither cools the nozzle nor takes a command to do so."""
        self.machine.gcode.respond(_PURGE_UNANSWERED)
        with self._prompts.answering():
            await self._until_free()
        if self._stats.state is Print.PRINTING:
            await self._obey("pause")

    async def _until_it_goes_on(self) -> None:
        link = self._firmware.link
        if link.is_idle:  # the wait began at its display, or in a print from its card
            self._firmware.send("M400")
        await self._firmware.finished(link.done + 1)
        self.is_waiting_for_user = False
        self._prompts.gone_on()
        self._release()

    async def _release_once_free(self) -> None:
        await self._until_free()
        self._release()

    async def _until_free(self) -> None:
        """The firmware says `paused`, then parks and unloads, and only then asks for a person."""
        if self._firmware.link.is_idle or not self.is_waiting_for_user:
            self._firmware.send("M400")
        await self._firmware.finished()

    def _hold(self) -> None:
        if self._stats.state is Print.PRINTING:
            self._is_held = True
            self._stats.apply(Event.PAUSE)

    def _release(self) -> None:
        if not self._is_cancelling:  # the file must not go on ahead of a cancel
            self._end_hold()

    def _end_hold(self) -> None:
        if self._firmware.link.is_held:
            self._firmware.link.is_held = False
            self._firmware.flush()
        if self._is_held:
            self._is_held = False
            if self._stats.state is not Print.PAUSED:
                return
            if self._board_card.is_printing:
                self._stats.apply(Event.RESUME)
            else:
                self._card.resume()

    def _forget_hold(self) -> None:
        self._is_held = self._firmware.link.is_held = False
