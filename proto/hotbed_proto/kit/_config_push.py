"""Puts one config file on many printers. None of them changes unless all accept it."""

import asyncio
from collections.abc import Sequence

from hotbed_proto import config_versions as config, farm_queue, records
from hotbed_proto.config_versions import PrinterPush, Trial, WaitingFile
from hotbed_proto.errors import HotbedError, Invalid, NotFound, TooLarge
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.roots import clean_path

AT_ONCE = 4  # many nodes may share one computer, and each trial takes a core


def choose(
    farm: Sequence[records.PrinterRecord], names: list[str], tags: list[str], everyone: bool
) -> list[records.PrinterRecord]:
    """The printers that are named, and those that have all of the tags."""
    if not (names or tags or everyone):
        raise Invalid("name the printers, give a tag, or ask for all of them")
    if unknown := set(names) - {each.name for each in farm}:
        raise NotFound(f"there is no printer {min(unknown)[:80]}")
    chosen = [p for p in farm if everyone or p.name in names or (tags and _has_tags(p, tags))]
    if not chosen:
        raise NotFound("no printer has those tags" if tags else "the farm has no printer")
    return chosen


async def push(
    bus: Bus,
    printers: Printers,
    chosen: Sequence[records.PrinterRecord],
    file: config.PushFile,
    *,
    force: bool,
    dry_run: bool,
) -> list[PrinterPush]:
    if len(file.content) > config.MAX_PUSH_BYTES:
        raise TooLarge(f"a pushed file may have up to {config.MAX_PUSH_BYTES // 1024} KiB")
    if not clean_path(file.path):
        raise Invalid("give the file's path in the config folder")
    jobs = (await bus.call(farm_queue.JOBS, farm_queue.ListJobs())).jobs
    turns = asyncio.Semaphore(AT_ONCE)

    async def try_on(printer: records.PrinterRecord) -> PrinterPush:
        files, most = _waiting_files(jobs, printer), config.MAX_REHEARSED_FILES
        request = config.TryFile(file.path, file.content, files[:most])
        try:
            async with turns:
                await printers[printer.name].connect()
                trial = await printers[printer.name].call(config.TRY_FILE, request)
        except HotbedError as error:
            trial = Trial(errors=[error.message])
        if files[most:]:
            trial.notes.append(f"{len(files) - most} files further down the queue are left out")
        if trial.errors or (trial.objections and not force):
            return PrinterPush(printer.name, "refused", trial)
        return PrinterPush(printer.name, "unchanged" if trial.unchanged else "passed", trial)

    async def apply(result: PrinterPush) -> None:
        try:
            async with turns:
                pushed = await printers[result.printer].call(config.PUSH_FILE, file)
        except HotbedError as error:
            pushed = config.Pushed("failed", error.message)
        result.state, result.message = pushed.state, pushed.message

    results = await asyncio.gather(*map(try_on, chosen))
    if not dry_run and all(each.state != "refused" for each in results):
        await asyncio.gather(*(apply(each) for each in results if each.state == "passed"))
    return results


def _waiting_files(
    jobs: list[farm_queue.FarmJob], printer: records.PrinterRecord
) -> list[WaitingFile]:
    """Material and nozzle are not compared, because people change them to suit a job."""
    files = (
        WaitingFile(job.path, job.sha256 if job.pin else None)
        for job in jobs
        if job.needs.printer in (None, printer.name)
        and _has_tags(printer, job.needs.tags)
        and not job.problem
        and any(copy.state == "waiting" for copy in job.copies)
    )
    return list(dict.fromkeys(files))


def _has_tags(printer: records.PrinterRecord, tags: Sequence[str]) -> bool:
    return {tag.casefold() for tag in tags} <= {tag.casefold() for tag in printer.tags}
