"""[bed_screws]: visits each screw for a paper test.

Its screws are the options `screwN`, `screwN_name` and `screwN_fine_adjust`.
"""

from hotbed_motion.api import (
    CommandError,
    Device,
    Machine,
    ManualProbe,
    Options,
    Point,
    Positive,
    Screw,
    Section,
    Status,
    Toolhead,
    command,
    read_option,
    read_options,
    read_screws,
)


class ScrewOptions(Options, kw_only=True, frozen=True):
    horizontal_move_z: float = 5.0
    probe_height: float = 0.0
    speed: Positive = 50.0
    probe_speed: Positive = 5.0


class BedScrews(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, ScrewOptions)
        screws = read_screws(section, 3)
        fine = [
            screw._replace(place=read_option(section, option, Point))
            for screw in screws
            if (option := f"{screw.option}_fine_adjust") in section.options
        ]
        self._rounds = {"adjust": screws, "fine": fine} if fine else {"adjust": screws}
        self._toolhead = machine.part(Toolhead)
        self._manual = machine.part(ManualProbe)

    def status(self) -> Status:
        tour = self.machine.gcode.dialogue
        if not isinstance(tour, _Tour):
            return {"is_active": False, "state": None, "current_screw": 0, "accepted_screws": 0}
        return {
            "is_active": True,
            "state": tour.round,
            "current_screw": tour.index,
            "accepted_screws": tour.accepted,
        }

    @command("BED_SCREWS_ADJUST", "Visit each bed screw, to level the bed with a sheet of paper")
    async def adjust(self) -> None:
        self._manual.check_is_free()
        tour = _Tour(self._rounds, self._options, self._toolhead)
        await self._toolhead.move(self._options.speed, z=self._options.horizontal_move_z)
        await tour.visit()
        self.machine.gcode.begin_dialogue(tour)


class _Tour:
    """Goes round until every screw has been accepted since the last one was turned."""

    def __init__(
        self, rounds: dict[str, list[Screw]], options: ScrewOptions, toolhead: Toolhead
    ) -> None:
        self.round, self.index, self.accepted = "adjust", 0, 0
        self._rounds = rounds
        self._options = options
        self._toolhead = toolhead
        self._gcode = toolhead.machine.gcode

    async def visit(self) -> None:
        screw, options = self._rounds[self.round][self.index], self._options
        try:
            await self._toolhead.move(options.probe_speed, z=options.horizontal_move_z)
            await self._toolhead.move(options.speed, *screw.place)
            await self._toolhead.move(options.probe_speed, z=options.probe_height)
        except CommandError:
            self._gcode.end_dialogue()
            raise
        self._gcode.respond(
            f"Adjust {screw.name}. Then ACCEPT, or ADJUSTED if you turned it much, or ABORT"
        )

    @command("ACCEPT", "This screw needed little or no turning")
    async def accept(self) -> None:
        self.accepted += 1
        self.index = (self.index + 1) % len(self._rounds[self.round])
        if self.accepted >= len(self._rounds[self.round]):
            if self.round == "fine" or "fine" not in self._rounds:
                self._gcode.end_dialogue()
                await self._toolhead.move(
                    self._options.probe_speed, z=self._options.horizontal_move_z
                )
                self._gcode.respond("Bed screws tool completed successfully")
                return
            self.round, self.index, self.accepted = "fine", 0, 0
        elif self.index == 0:  # a screw was turned, so the coarse round begins again
            self.round = "adjust"
        await self.visit()

    @command("ADJUSTED", "This screw was turned, so all must be checked again")
    async def adjusted(self) -> None:
        self.accepted = -1
        await self.accept()

    @command("ABORT", "Give up levelling")
    def abort(self) -> None:
        self._gcode.end_dialogue()


load = BedScrews
OPTIONS = (ScrewOptions,)
