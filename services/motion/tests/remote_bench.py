"""A printer's protocol on its own, with no driver and no node around it."""

import asyncio
import zipfile
from contextlib import asynccontextmanager
from functools import partial
from types import SimpleNamespace

from harness.waiting import until
from hotbed_motion.driver import PrintFile
from hotbed_motion.drivers.network._kinds import remote_of
from hotbed_motion.drivers.network._remote import Access, StartOptions

GCODE = b"G1 X10 Y10 E0.1\n" * 20_000
NO_OPTIONS = StartOptions()


@asynccontextmanager
async def connected(printer, access=None):
    """The remote has `description`, and what it told its listener in `reports` and `lines`."""
    kind, _, address = printer.spec.partition(":")
    remote = remote_of(kind)(access or Access(address, printer.key))
    remote.reports, remote.lines = [], []
    try:
        remote.description = await remote.connect()
        listener = SimpleNamespace(report=remote.reports.append, respond=remote.lines.append)
        listener.describe = partial(setattr, remote, "description")
        remote.listener = listener
        remote.watching = asyncio.create_task(remote.watch(listener))
        try:
            yield remote
        finally:
            remote.watching.cancel()
            await asyncio.gather(remote.watching, return_exceptions=True)
    finally:
        await remote.close()


def gcode_file(folder, name="cube.gcode", content=GCODE, **more):
    (path := folder / "blob").write_bytes(content)
    return PrintFile(name, path, len(content), **more)


def project_file(folder, plates=([(1, "PLA", "00AE42")],), plate=1, content=GCODE):
    """Each plate is a list of its filaments, as Bambu Studio's slice_info.config has them."""
    info = ""
    with zipfile.ZipFile(path := folder / "project", "w") as archive:
        for index, filaments in enumerate(plates, 1):
            archive.writestr(f"Metadata/plate_{index}.gcode", content)
            listed = [f'<filament id="{n}" type="{t}" color="#{c}"/>' for n, t, c in filaments]
            info += f'<plate><metadata key="index" value="{index}"/>{"".join(listed)}</plate>'
        archive.writestr("Metadata/slice_info.config", f"<config>{info}</config>")
    return PrintFile("cube.gcode.3mf", path, path.stat().st_size, "p1", "3mf", plate)


async def upload(remote, file, options=NO_OPTIONS):
    return await remote.upload(file, options, lambda sent, size: None)


async def begin(remote, file, options=NO_OPTIONS):
    name = await upload(remote, file, options)
    await remote.start(name, options)
    return name


async def job_in(remote, state):
    async def look():
        job = (await remote.poll()).job
        return job and job.state == state and job

    return await until(look)


async def pause_resume_and_cancel(remote):
    await remote.pause()
    await job_in(remote, "paused")
    await remote.resume()
    await job_in(remote, "printing")
    await remote.cancel()
    await job_in(remote, "cancelled")
