"""Judges a file before it is written: checks the config with it, and rehearses jobs on that."""

import asyncio
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from hotbed_kernel.config.reader import MAX_BYTES, decode_lines, split_saved_block
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.node.config._capture import Capture, Contents
from hotbed_motion.node.config._versions import SHOWN_ERRORS, Versions
from hotbed_motion.node.config._writing import Writing
from hotbed_motion.node.preflight.rehearsals import Rehearsals
from hotbed_motion.node.printing._files import PrintFiles
from hotbed_motion.rehearsal._config_messages import Check, Checked
from hotbed_motion.rehearsal.messages import Setup
from hotbed_proto.config_versions import TRIAL_S, PushFile, Trial, TryFile, WaitingFile
from hotbed_proto.errors import Conflict, HotbedError, Invalid, Unavailable
from hotbed_proto.preflight import Finding
from hotbed_proto.roots import clean_path

# The state that a restart resets. Without these objects, a rehearsal takes it from the config.
RESET = ("gcode", "gcode_macro", "gcode_move", "extruder", "heater_bed", "heater_generic")


class Push(Struct, frozen=True):
    path: str
    content: bytes
    replaces: str  # the SHA-256 of the file's text, above any SAVE_CONFIG block, when it was pushed


@dataclass(frozen=True)
class Candidate:
    push: Push
    name: str  # where the path leads
    data: bytes
    is_new: bool
    before: Capture
    after: Capture


class Pushes:
    def __init__(self, versions: Versions, files: PrintFiles, rehearsals: Rehearsals) -> None:
        self._versions = versions
        self._files = files
        self._rehearsals = rehearsals
        self._checked: tuple[tuple[Contents, Contents], Checked] | None = None

    async def trial(self, request: TryFile) -> Trial:
        await self._versions.look()
        candidate = await asyncio.to_thread(self._candidate, request.path, request.content)
        if not candidate.is_new and self._versions.is_loaded:
            return Trial(unchanged=True)
        checked = await self._check(candidate)
        trial = Trial(self._errors(checked), list(checked.losses))
        if candidate.name not in candidate.after.contents.files:
            trial.objections.append("the config does not include it, so it cannot be checked")
        elif not trial.errors:
            await self._rehearse(request.jobs, checked.configfile, trial)
        return trial

    async def prepare(self, file: PushFile | Push) -> Candidate:
        """Raises an error unless the config would run with the file."""
        await self._versions.look()
        candidate = await asyncio.to_thread(self._candidate, file.path, file.content)
        if isinstance(file, Push) and file != candidate.push:
            raise Conflict("someone has changed that file since it was pushed")
        if errors := self._errors(await self._check(candidate)):
            raise Invalid(f"the config would not run: {errors[0]}")
        return candidate

    async def write(self, candidate: Candidate) -> list[str]:
        def change(writing: Writing) -> None:
            if self._versions.folder.capture().contents != candidate.before.contents:
                raise Conflict("the config changed while the file was being checked")
            writing.write(candidate.name, candidate.data)

        checked = await self._check(candidate)
        notes = await self._versions.rewrite(f"push of {candidate.push.path}", change)
        await self._versions.adopt(candidate.after.contents, checked)
        return notes

    def _candidate(self, path: str, content: bytes) -> Candidate:
        folder, path = self._versions.folder, clean_path(path)
        real = os.path.realpath(folder.root.folder / path)
        is_main = folder.name_of(real) == folder.name_of(folder.config_file)
        try:
            if not is_main:
                folder.root._locate_to_change(path)
            present = DiskFiles().read(real, MAX_BYTES) if os.path.lexists(real) else None
        except OSError as error:
            raise Conflict(f"config/{path} cannot be replaced: {error.strerror or error}") from None
        body, block = split_saved_block(decode_lines(present or b""))
        lines, data = decode_lines(content), content
        if is_main and block and not split_saved_block(lines)[1]:  # the printer's own calibration
            data = "\n".join(["\n".join(lines).rstrip(), "", *block]).encode()
        push = Push(path, content, hashlib.sha256("\n".join(body).rstrip().encode()).hexdigest())
        before, after = folder.capture(), folder.capture({real: data})
        return Candidate(push, folder.name_of(real), data, data != present, before, after)

    async def _check(self, candidate: Candidate) -> Checked:
        before, after = candidate.before, candidate.after
        key = before.contents, after.contents
        if self._checked and self._checked[0] == key:
            return self._checked[1]
        request = Check(self._versions.firmware, after.recording, before.recording)
        self._checked = key, await self._versions.worker.check(request)
        return self._checked[1]

    def _errors(self, checked: Checked) -> list[str]:
        return [str(error) for error in self._versions._problems(checked.errors)[:SHOWN_ERRORS]]

    async def _rehearse(
        self, jobs: list[WaitingFile], configfile: dict[str, Any], trial: Trial
    ) -> None:
        live = self._rehearsals.setup(Path(), is_idle=True)
        if live is None:
            trial.notes += ["no job is rehearsed, because the printer is not ready"] if jobs else []
            return
        try:
            async with asyncio.timeout(TRIAL_S):
                for job in jobs:
                    try:
                        faults = await self._new_faults(job, live, configfile)
                    except HotbedError as error:
                        trial.objections.append(f"{job.path} was not rehearsed: {error.message}")
                    else:
                        trial.objections += [f"{job.path} {fault}" for fault in faults[:3]]
                        trial.rehearsed += 1
        except TimeoutError:
            trial.objections.append(f"the jobs' rehearsals took more than {TRIAL_S:.0f} s")

    async def _new_faults(
        self, file: WaitingFile, live: Setup, configfile: dict[str, Any]
    ) -> list[Finding]:
        """A fault that the job has on the present config too is no reason against the new one."""
        job, give_back = await self._files.borrow(file.path, file.sha256)
        try:
            live = replace(live, file=str(job.file.path))
            if not (faults := await self._faults(_restarted(live, configfile))):
                return []
            known = await self._faults(_restarted(live, live.status["configfile"]))
            return [f for f in faults if all((f.kind, f.line) != (k.kind, k.line) for k in known)]
        finally:
            give_back()

    async def _faults(self, setup: Setup) -> list[Finding]:
        if (rehearsal := await self._rehearsals.run(setup)) is None:
            raise Unavailable("its rehearsal broke off")
        return [finding for finding in rehearsal.findings if not finding.harmless]


def _restarted(live: Setup, configfile: dict[str, Any]) -> Setup:
    """The printer as a restart on that config would leave it."""
    status = {**live.status, "configfile": configfile}
    head = status["toolhead"] = {**status["toolhead"], "homed_axes": ""}
    if "marlin" not in status:
        kept = {name: fields for name, fields in status.items() if name.split()[0] not in RESET}
        return replace(live, status=kept)
    for limit in {"axis_minimum", "axis_maximum"} & configfile["config"].get("printer", {}).keys():
        head[limit] = [*configfile["settings"]["printer"][limit], 0.0]
    kept = {name: f for name, f in status.items() if name.split()[0] not in RESET[:2]}
    return replace(live, status=kept, is_idle=False)
