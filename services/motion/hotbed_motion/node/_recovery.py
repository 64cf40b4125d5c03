"""Offers to resume the print that was cut off, and starts it when a person says how."""

import asyncio
import hashlib
import re
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
from msgspec.structs import replace

from hotbed_kernel.gcode import split_line
from hotbed_motion._abilities import Resumable
from hotbed_motion._checkpoint import Checkpoint, Method, Outlook, Part, Way, Xy
from hotbed_motion.driver import Driver, PrintEnd, PrintFile
from hotbed_motion.node._processes import run_module
from hotbed_motion.node.background import Background
from hotbed_motion.node.printing._checkpoints import CheckpointFiles, Subject
from hotbed_motion.node.printing._files import Job
from hotbed_motion.node.printing._life import PrintLife, Resumption
from hotbed_motion.node.printing._states import Phase
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_motion.rehearsal.messages import Setup, _Survey
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, HotbedError, Invalid, NotFound, NotReady
from hotbed_proto.farm import PrintFact
from hotbed_proto.printer import PrintStarted
from hotbed_proto.recovery import Offer, Recover, Recovery, Spot, ZWay

COMMAND = "RECOVER_PRINT"
PATIENCE_S = 10.0
STALE_S = 60.0
FLAT_MM = 2.0
COOLED_C = 15.0
METHODS: tuple[Method, ...] = (
    "home",
    "probe",
    "holds",
)  # a measured Z is better than a trusted one
_BUTTONS = {"home": "Home Z and resume", "probe": "Probe and resume", "holds": "Z has held: resume"}
_STALE = "the journal stopped long before the print did, so the part is taller than it says"
_STUDYING = "the file is still being rehearsed, to find where the part is"


class Recoveries:
    def __init__(
        self,
        driver: Driver,
        store: CheckpointFiles,
        prints: PrintLife,
        status: StatusTracker,
        cache: Path,
        setup: Callable[[Path], Setup | None],
        background: Background,
    ) -> None:
        self._driver, self._store, self._prints = driver, store, prints
        self._status, self._cache, self._setup = status, cache, setup
        self._background = background
        self._kept: Job | None = None  # the offer's file, which the cache must not evict
        self._survey: asyncio.Task[Part | str] | None = None
        self._is_prompting = False
        if isinstance(driver, Resumable):
            driver.keep_checkpoints(store)
        if (subject := store.subject) and (cut := store.latest):
            end = prints.left_open.end if prints.left_open else None
            if subject.fact.id != prints.last_id or not isinstance(driver, Resumable):
                store.clear()
            elif end and end.file_position > cut.read_until and end.end_time > store.time + STALE_S:
                # Stored, because only this first start knows how far the print came.
                store.write(replace(cut, place=replace(cut.place, obstacle=_STALE)))
        prints.admission.offer_stands = lambda: self._kept is not None
        prints.drop_offer = self._drop
        prints.starts.add(self._on_start)
        prints.ends.add(self._on_end)
        status.listeners.add(self._follow)
        self._keep()

    def _on_start(self, fact: PrintFact) -> None:
        store, path = self._store, self._prints.file_in_print
        if not fact.resumes:
            store.clear()
            if path and fact.file.sha256:
                size = (self._driver.status("virtual_sdcard") or {}).get("file_size", 0)
                store.subject = Subject(fact, path.name, size)
        store.is_live = True
        self._release()

    def _on_end(self, _end: PrintEnd) -> None:
        self._store.is_live = False
        self._keep()

    def _keep(self) -> None:
        if self._store.latest and not self._kept:
            self._kept = self._job()
            self._prints.files.keep(self._kept)
            self._kept.pinned_until = 0.0  # people may still delete the file in the library

    def _release(self) -> None:
        self._prints.files.release(self._kept)
        self._kept = None
        if self._survey:
            self._survey.cancel()
        self._survey = None
        if self._is_prompting:
            self._is_prompting = False
            self._prints.console.respond("// action:prompt_end")
        self._status.refresh_soon()

    def _drop(self) -> None:
        if self._kept and self._prints.phase is Phase.IDLE:
            self._store.clear()
            self._release()

    def _job(self) -> Job:
        subject = self._store.subject
        assert subject
        fact = subject.fact
        file = PrintFile(fact.file.path, self._cache / subject.copy, subject.size, fact.id)
        return Job(file, fact.file, "", 0.0, fact.id, fact.user, fact.start_time, fact.resumes)

    def _follow(self, _refresh: Refresh) -> None:
        if self._kept and self._driver.state != "ready" and self._survey:
            self._survey.cancel()  # the config may change
            self._survey = None
        elif self._kept and self._driver.state == "ready" and not self._survey:
            self._survey = self._background.spawn(self._find_part(self._kept))
            self._survey.add_done_callback(lambda task: task.cancelled() or self._prompt())

    async def _find_part(self, job: Job) -> Part | str:
        """Returns the part, or why it can't be found."""
        cut, path = self._store.latest, job.file.path
        if not await asyncio.to_thread(_is_whole, path):
            try:
                self._prints.files.release(
                    await self._prints.files.take(
                        job.source.path, job.source.sha256, job.source.plate
                    )
                )
            except HotbedError as error:
                return f"the printer's copy of the file is damaged, and {error.message}"
        if cut is None or (setup := self._setup(path)) is None:
            return "the printer does not report its config"
        question = msgspec.json.encode(_Survey(setup, cut.place.start, cut.read_until))
        try:
            _, answer, complaint = await run_module("hotbed_motion.rehearsal._survey", question)
        except OSError as error:
            return f"the file could not be rehearsed: {error}"
        try:
            return msgspec.json.decode(answer.rpartition(b"\n")[2], type=Part)
        except msgspec.DecodeError:
            last = complaint.decode(errors="replace").strip().rpartition("\n")[2]
            return f"the part's place is not known, as the rehearsal failed: {last[:300]}"

    async def _surveyed(self, patience_s: float | None) -> None:
        self._follow(Refresh(0.0, {}, []))
        if self._survey:
            await asyncio.wait([self._survey], timeout=patience_s)

    def _part(self, cut: Checkpoint) -> Part | str:
        if cut.place.obstacle == _STALE:
            return _STALE
        if self._driver.state != "ready":
            return f"the printer is not ready: {self._driver.state_message}"
        if not (self._survey and self._survey.done()) or self._survey.cancelled():
            return _STUDYING
        part = self._survey.result()
        if isinstance(part, Part) and cut.is_before_first_line and part.top > FLAT_MM:
            return "the file had printed without homing or heating, so its place is not known"
        return part

    def _outlook(self, cut: Checkpoint, part: Part, spot: Xy | None = None) -> Outlook:
        assert isinstance(self._driver, Resumable)
        if cut.is_before_first_line:
            return Outlook({}, None, [])
        return self._driver.ways_back(cut, part, spot)

    def _offer(self) -> Offer | None:
        cut, job = self._store.latest, self._kept
        if not (cut and job):
            return None
        place, part = cut.place, self._part(cut)
        bed_target = place.targets.get("heater_bed", 0.0)
        is_ready = self._driver.state == "ready"
        bed = (self._driver.status("heater_bed") or {}).get("temperature") if is_ready else None
        offer = Offer(
            job.id,
            job.file.name,
            place.start,
            job.file.size,
            self._store.time,
            max(time.time() - self._store.time, 0.0),
            place.layers.get("current_layer"),
            place.layers.get("total_layer"),
            round(place.point[2] - place.base[2], 3),
            bed_target,
            bed,
            None if bed is None else round(max(bed_target - bed, 0.0), 1),
            cut.is_before_first_line,
            part if isinstance(part, str) else "",
        )
        if isinstance(part, str):
            return offer
        refusals, spot, offer.warnings = self._outlook(cut, part)
        offer.layer, offer.spot = offer.layer or part.layer or None, spot and Spot(*spot)
        offer.height = round(part.layer_z, 3) or offer.height  # the nozzle may have been in a hop
        offer.ways = [ZWay(z, z not in refusals, *refusals.get(z, ())) for z in METHODS]
        if len(refusals) == len(METHODS):
            whys = dict.fromkeys(refusals[z].why for z in reversed(METHODS))
            offer.refusal = f"there is no safe way to find Z: {'; '.join(whys)}"
        if (offer.bed_cooled_by or 0) > COOLED_C and not offer.from_start:
            offer.warnings.append("The bed has cooled. Check that the part still sticks to it.")
        return offer

    async def offer(self, _request: Empty) -> Recovery:
        await self._surveyed(PATIENCE_S)
        return Recovery(self._offer())

    async def discard(self, _request: Empty) -> Empty:
        if self._kept and self._prints.phase is not Phase.IDLE:
            raise Conflict(f"the printer is {self._prints.phase}")
        self._drop()
        await self._store.written()
        return Empty()

    async def resume(self, request: Recover) -> PrintStarted:
        if self._kept is None:
            refusal = Conflict if self._prints.busy else NotFound
            raise refusal("there is no print to resume")
        if request.id not in (None, self._kept.id):
            raise Conflict("the offer is now for another print")
        if self._driver.state not in ("ready", "startup"):
            raise NotReady(f"the printer is not ready: {self._driver.state_message}")
        driver, store = self._driver, self._store
        assert isinstance(driver, Resumable)
        ways: list[Way] = []

        async def prepare() -> Job:
            await self._surveyed(None)
            ways.append(self._way(request))
            assert store.subject
            # Stored first, so that no two resumes share a number.
            fact = store.subject.fact
            store.subject = replace(store.subject, fact=replace(fact, resumes=fact.resumes + 1))
            store.save()
            await store.written()
            job = self._job()
            self._prints.files.keep(job)
            job.pinned_until = 0.0
            return job

        async def launch(file: PrintFile) -> None:
            await driver.resume_print(file, ways[0])
            self._prints.checkpoint()  # with what it had used before

        return await self._prints.recover(self._kept.id, Resumption(prepare, launch))

    def _way(self, request: Recover) -> Way:
        if not (self._kept and (cut := self._store.latest)):
            raise NotFound("there is no print to resume")
        if isinstance(part := self._part(cut), str):
            raise Conflict(f"cannot resume: {part}")
        z = request.z
        method: Method = z if isinstance(z, str) else "probe"
        spot = None if isinstance(z, str) else (z.x, z.y) if isinstance(z, Spot) else z
        outlook = self._outlook(cut, part, spot)
        refusal = outlook.refusals.get(method)
        if refusal and not (refusal.can_be_forced and request.force):
            hint = "; with `force` it resumes anyway" if refusal.can_be_forced else ""
            raise Conflict(f"cannot resume: {refusal.why}{hint}")
        return Way(method, part, outlook.spot, request.force)

    async def obey(self, script: str) -> bool:
        """Runs the command that a prompt's buttons send. False for any other script."""
        if COMMAND not in script[:80].upper():
            return False
        name, arguments = split_line(script.strip())
        if name != COMMAND:
            return False
        console = self._prints.console
        try:
            await self._run_command(arguments.partition(";")[0].lower().split())
        except HotbedError as error:
            console.respond(f"!! {error.message}")
            raise
        return True

    async def _run_command(self, words: list[str]) -> None:
        force = "force=1" in words
        match [word for word in words if word != "force=1"]:
            case ["discard=1"]:
                await self.discard(Empty())
            case ["close=1"]:
                self._prints.console.respond("// action:prompt_end")
            case []:
                await self._surveyed(PATIENCE_S)
                if not self._prompt():
                    raise NotFound("there is no print to resume")
            case [word] if method := next((m for m in METHODS if word == f"z={m}"), None):
                await self.resume(Recover(method, force))
            case _:
                raise Invalid(f"{COMMAND} takes Z=holds, Z=home, Z=probe or DISCARD=1")

    def _prompt(self) -> bool:
        """Mainsail and Fluidd show these lines as a dialog."""
        if not (offer := self._offer()):
            return False
        name = re.sub(r"[\x00-\x1f|]", " ", offer.file)
        layer = f"layer {offer.layer}, " if offer.layer else ""
        texts = [f"{name} was cut off at {layer}{offer.height:g} mm.", *offer.warnings]
        texts.append("Do not home the printer or move Z.")
        safe = [way.z for way in offer.ways if way.is_safe]
        buttons = [f"{_BUTTONS[z]}|{COMMAND} Z={z}|primary" for z in safe]
        if offer.refusal:
            texts.append(f"It can't be resumed, as {' '.join(offer.refusal.split())}.")
        elif offer.from_start:
            buttons = [f"Start it again|{COMMAND} Z=holds|primary"]
        lines = [
            "begin Resume the print?",
            *(f"text {text}" for text in texts),
            *(f"button {button}" for button in buttons),
            f"footer_button Give it up|{COMMAND} DISCARD=1|error",
            f"footer_button Later|{COMMAND} CLOSE=1",
            "show",
        ]
        self._is_prompting = True
        for line in lines:
            self._prints.console.respond(f"// action:prompt_{line}")
        return True


def _is_whole(copy: Path) -> bool:
    try:
        with copy.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == copy.stem
    except OSError:
        return False
