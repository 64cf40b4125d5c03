"""Brings the nozzle back to a print that was cut off. Each driver says how it moves and homes."""

import asyncio
from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from hotbed_kernel.planning.settings import Point
from hotbed_motion._checkpoint import Checkpoint, Method, Outlook, Part, Place, Refusal, Way, Xy
from hotbed_motion.driver import CommandError, PrintFile, StateError
from hotbed_motion.drivers._tracking import Tracker
from hotbed_motion.machine.printing.exclude_object import ExcludeObject
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

CLEARANCE_MM = 5.0
LEAST_CLEARANCE_MM = 1.0
SOFTENS_BELOW_C = 30.0  # the plastic lets go of the nozzle, and little of it oozes
BED_WITHIN_C = 3.0
MOST_FORCED_MM = 2.0
PRIME_MM = 4.0
TRAVEL_RETRACTION_MM = 1.0
PRIME_SPEED, RETRACT_SPEED, TRAVEL_SPEED, Z_SPEED = 3.0, 25.0, 80.0, 5.0
BED = "heater_bed"


class Rest(NamedTuple):
    """The rest of a move that was cut off."""

    point: Point  # where it goes on
    fed_mm: float
    speed: float


class Return(ABC):
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.machine = tracker.machine
        self._store = tracker.store
        self._moves = self.machine.coordinates()
        self._heaters = self.machine.heaters()

    @property
    @abstractmethod
    def z_tolerance(self) -> float:
        """Z counts as known if it is this sure."""

    @property
    @abstractmethod
    def z_most(self) -> float:
        """The greatest height at which X and Y can be homed."""

    @abstractmethod
    def _obstacles(self, cut: Checkpoint, part: Part, spot: Xy | None) -> Outlook:
        """What this kind of machine has against each method."""

    @abstractmethod
    async def _find_position(self, cut: Checkpoint, way: Way) -> None:
        """Lift the nozzle off the part and home. It must end above the part."""

    @abstractmethod
    async def _feed(self, length: float, speed: float) -> None: ...

    @abstractmethod
    async def _take_tool(self, tool: str) -> None: ...

    @abstractmethod
    def _set_e(self, e: float) -> None:
        """Make the file see this E."""

    async def _advance(self, cut: Checkpoint, file: PrintFile) -> tuple[Place, Rest | None]:
        """The place at which the file goes on, and the part of a move that comes before it."""
        return cut.place, None

    async def _descend(self, point: Point) -> None:
        await self._moves.move_to(point, Z_SPEED)

    async def _finish_move(self, rest: Rest, end: Point) -> None:
        raise NotImplementedError

    @abstractmethod
    async def _above_part(self, place: Place) -> None:
        """The settings are back, and the nozzle waits above the point where it goes on."""

    def outlook(self, cut: Checkpoint, part: Part, spot: Xy | None = None) -> Outlook:
        """Which ways of finding Z are safe. With no `spot`, it proposes one."""
        outlook = self._obstacles(cut, part, spot)
        refusals: dict[Method, Refusal] = dict(outlook.refusals)

        def refuse(why: str, *methods: Method, can_be_forced: bool = False) -> None:
            for method in methods:
                if method not in refusals or refusals[method].can_be_forced:
                    refusals[method] = Refusal(why, can_be_forced)

        if cut.place.obstacle:
            refuse(cut.place.obstacle, "holds", "home", "probe")
        if cut.z_range is None:
            refuse(f"the nozzle's height is not known: {cut.z_doubt}", "holds", "probe")
        else:
            low, high = cut.z_range
            if self._lift_mm(cut, part) is None:
                refuse("there is no room to lift the nozzle clear of the part", "holds", "probe")
            elif cut.z_doubt or high - low > self.z_tolerance:
                why = cut.z_doubt or (
                    f"Z was changing when the print was cut off, and is between {low:.2f} and"
                    f" {high:.2f} mm"
                )
                # A doubted range may be too high, unless it begins at the layer.
                is_low = not cut.z_doubt or low <= cut.place.point[2] + 2 * self.z_tolerance
                if is_low and high - low <= MOST_FORCED_MM:
                    refuse(f"{why}, so the print may go on too high", "holds", can_be_forced=True)
                else:
                    refuse(why, "holds")
        return outlook._replace(refusals=refusals)

    def _top(self, cut: Checkpoint, part: Part) -> float:
        return max(part.top + max(cut.place.base[2], 0.0), cut.place.point[2])

    def _lift_mm(self, cut: Checkpoint, part: Part) -> float | None:
        """How far to lift. It clears the part from the lowest height that the nozzle may have."""
        assert cut.z_range
        (low, high), top = cut.z_range, self._top(cut, part)
        if cut.z_doubt:
            low = min(low, cut.place.point[2])
        lowest = 0.0 if cut.z_doubt else low  # it may have been probing the bed
        lift = min(max(top + CLEARANCE_MM - lowest, LEAST_CLEARANCE_MM), self.z_most - high)
        return lift if lift >= 0 and low + lift >= top + LEAST_CLEARANCE_MM else None

    def begin(self, file: PrintFile, way: Way) -> None:
        """Start the print again. Its first work is the way back to the part."""
        cut, card = self._store.latest, self.machine.part(VirtualSdcard)
        if cut is None:
            raise StateError("There is no print to resume")
        if cut.is_before_first_line:
            return card.start_print(file)
        if self._tracker.has_z_moved():
            raise StateError("Cannot resume: the printer is being moved")
        refusal = self.outlook(cut, way.part, way.spot).refusals.get(way.method)
        if refusal and not (refusal.can_be_forced and way.is_forced):
            raise StateError(f"Cannot resume: {refusal.why}")
        if card.feeder and not card.feeder.done():
            raise StateError("Cannot resume: the last print has not ended yet")
        card._select(file)
        assert card.source
        card.source.seek(cut.place.start)
        self._tracker.is_following, self._tracker.is_returning = False, True
        card.prologue = partial(self._run, file, way)
        card.start_selected()
        stats = self.machine.part(PrintStats)
        stats._print_seconds, stats._total_seconds, stats._filament_mm = cut.place.used
        stats._layers = cut.place.layers
        return None

    async def _run(self, file: PrintFile, way: Way) -> None:
        cut, tracker = self._store.latest, self._tracker
        try:
            if cut is None or self.machine.part(PrintStats).state is not Print.PRINTING:
                raise CommandError("it was paused or cancelled at once")
            await self._return(cut, file, way)
        except CommandError as error:
            if self.machine.gcode.refusal is None:
                self._heaters.turn_off()
                if not self.machine.gcode.interrupting:
                    message = f"The print could not be resumed: {error}"
                    self.machine.gcode.respond_error(message)
                    self.machine.part(VirtualSdcard).end("error", message)
            raise
        finally:
            tracker.is_returning = False
            if not tracker.is_following:
                tracker.restart(None)

    async def _return(self, cut: Checkpoint, file: PrintFile, way: Way) -> None:
        moves, gcode, stats = self._moves, self.machine.gcode, self.machine.part(PrintStats)
        place, rest = await self._advance(cut, file)
        x, y, z = rest.point if rest else place.point
        self.machine.head().exclude_moves(False)
        nozzle = self._nozzle_of(place.tool)
        await self._warm(place, nozzle)
        gcode.respond("Resuming: lifting the nozzle, and homing")
        await self._find_position(self._store.latest or cut, way)
        await self._take_tool(place.tool)
        for name, target in {**place.targets, nozzle: place.nozzle_c}.items():
            await self._heat(name, target)
        await self._wait_for(nozzle, place.nozzle_c - 2)
        await self._feed(PRIME_MM, PRIME_SPEED)
        await self._feed(-TRAVEL_RETRACTION_MM, RETRACT_SPEED)
        for line in place.commands:
            await gcode.run_line(line)
        self._tracker.recall(cut)
        gcode.respond("Resuming: going back to the part")
        await moves.move_to((x, y, moves.position[2]), TRAVEL_SPEED)
        await self._above_part(place)
        await self.machine.head().queue.wait_for_moves()
        self._heed_cancel()
        await self._descend((x, y, z))
        await self._feed(TRAVEL_RETRACTION_MM - place.retracted_mm, RETRACT_SPEED)
        # The file may have been cooling it.
        await self._heat(nozzle, place.targets.get(nozzle) or place.nozzle_c)
        self._restore_modes(place)
        stats.count()
        stats._filament_mm = place.used[2] - (rest.fed_mm if rest else 0.0)
        source = self.machine.part(VirtualSdcard).source
        assert source
        source.seek(place.start)
        self._tracker.nozzle_c, self._tracker.is_following = place.nozzle_c, True
        self._tracker.restart(cut if rest else replace(cut, place=place, fed_mm=0.0))
        if rest:
            await self._finish_move(rest, place.point)
        self._set_e(place.e)
        moves.state_replaced()
        for objects in self.machine.all(ExcludeObject):
            objects._current = place.parts.get("object")
            objects._apply()

    def _nozzle_of(self, tool: str) -> str:
        return tool if tool in self._heaters.by_name else "extruder"

    async def _warm(self, place: Place, nozzle: str) -> None:
        """The bed comes first, so that a hot nozzle rests on the part as briefly as it can."""
        self.machine.gcode.respond("Resuming: heating the bed, and then the nozzle")
        await self._heat(nozzle, 0.0)
        for name, target in place.targets.items():
            if not name.startswith("extruder"):
                await self._heat(name, target)
        if bed_c := place.targets.get(BED):
            await self._wait_for(BED, bed_c - BED_WITHIN_C)
        await self._heat(nozzle, place.nozzle_c - SOFTENS_BELOW_C)
        await self._wait_for(nozzle, place.nozzle_c - SOFTENS_BELOW_C - 5)

    async def _heat(self, name: str, target: float) -> None:
        if name not in self._heaters.by_name:
            raise CommandError(f"the printer no longer has the heater {name}")
        await self._heaters.heat(self._heaters.by_name[name], max(target, 0.0))

    async def _wait_for(self, name: str, least_c: float) -> None:
        heater = self._heaters.by_name[name]
        await self._heaters.wait_until(lambda: heater.temperature >= least_c)
        self._heed_cancel()

    def _heed_cancel(self) -> None:
        if self.machine.gcode.interrupting:
            raise CommandError("it was cancelled")

    def _restore_modes(self, place: Place) -> None:
        state = self._moves._gcode
        for name, value in place.modes.items():
            setattr(state, name, tuple(value) if isinstance(value, list) else value)
        state.base_position = (*place.base, state.base_position[3])

    async def _expect_z(
        self, z_range: Xy | None, doubt: str = "", counter: Xy | None = None
    ) -> None:
        """Record where Z will be before it moves, since this too may be cut off."""
        self._tracker.amend(z_range, doubt, counter)
        await self._store.written()


async def read_run(file: PrintFile, place: Place) -> bytes:
    def read() -> bytes:
        with file.path.open("rb") as opened:
            opened.seek(place.start)
            return opened.read(place.end - place.start)

    try:
        return await asyncio.to_thread(read)
    except OSError as error:
        raise CommandError(f"Cannot read the file: {error.strerror}") from None
