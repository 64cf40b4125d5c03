"""The commands that Beacon and Cartographer's older plugins have alike, each under its name."""

from statistics import median
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.values import Positive
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.machine._eddy.scanners.log import StreamLog
from hotbed_motion.machine._eddy.scanners.modelled import ModelledProbe


class ModelCommands:
    def __init__(self, probe: ModelledProbe) -> None:
        self._probe, self._models = probe, probe.models
        self._respond = probe.machine.gcode.respond
        self._log: StreamLog | None = None

    @command("BEACON_MODEL_SELECT", "Use another model of the coil")
    @command("CARTOGRAPHER_MODEL_SELECT", "Use another model of the coil")
    def select(self, name: str) -> None:
        self._models.use(self._models.get(name))
        self._respond(f'The probe now uses the model "{name}"')

    @command("BEACON_MODEL_SAVE", "Keep the model in use, perhaps under another name")
    @command("CARTOGRAPHER_MODEL_SAVE", "Keep the model in use, perhaps under another name")
    def save(self, name: str = "") -> None:
        model = self._probe.active_model()
        self._models.keep(model._replace(name=name or model.name))

    @command("BEACON_MODEL_REMOVE", "Remove a model of the coil")
    @command("CARTOGRAPHER_MODEL_REMOVE", "Remove a model of the coil")
    def remove(self, name: str) -> None:
        self._models.remove(name)

    @command("BEACON_MODEL_LIST", "List the models of the coil")
    @command("CARTOGRAPHER_MODEL_LIST", "List the models of the coil")
    def list_all(self) -> None:
        active = self._models.active and self._models.active.name
        names = [f"{n} (in use)" if n == active else n for n in sorted(self._models.by_name)]
        self._respond(f"The probe's models: {', '.join(names) or 'none'}")

    @command("BEACON_QUERY", "Report what the coil reads")
    @command("CARTOGRAPHER_QUERY", "Report what the coil reads")
    async def query(self) -> None:
        await self._probe.query_coil()

    @command("BEACON_STREAM", "Start recording the coil, or stop and write a file")
    @command("CARTOGRAPHER_STREAM", "Start recording the coil, or stop and write a file")
    async def stream(self, filename: str | None = None) -> None:
        if self._log is None:
            await self._probe.query_coil()  # a rehearsal ends here, and writes no file
            self._log = StreamLog(self._probe, filename)
            self._respond("The coil is recorded until this command is given again")
        else:
            log, self._log = self._log, None
            await log.save()

    @command("BEACON_ESTIMATE_BACKLASH", "Measure the slack of Z")
    @command("CARTOGRAPHER_ESTIMATE_BACKLASH", "Measure the slack of Z")
    async def estimate_backlash(
        self,
        line: Command,
        z: Positive | None = None,
        overrun: Positive = 1.0,
        samples: Annotated[int, Meta(ge=2, le=1000)] = 20,
    ) -> None:
        probe, height = self._probe, z or self._probe.offsets.z_offset
        if overrun >= height:
            raise line.error("OVERRUN must be less than Z, or the nozzle would meet the bed")
        sampling = probe.sampling(line)
        async with probe.series():
            target = (await probe._touch(sampling)).bed[2] + height
            speed = probe.lift_speed(sampling)
            up, down = await probe.from_both_sides(target, overrun, speed, samples // 2)
        self._respond(
            f"The median distance is {median(up):.5f} after rising, and {median(down):.5f} after"
            f" sinking: {median(down) - median(up):.5f} apart, over {len(up) + len(down)} samples"
        )
