"""One `hotbed up` for the tests marked `shared_stack`, as a start takes longer than most of them.

Such a test gets a printer that is ready, cold, unhomed and has no files. It must not count on an
empty history, nor leave a user, a setting, a changed config or a dead process behind.
"""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from harness.stack import Stack
from harness.waiting import until

is_spoilt = False  # set when a test fails
_folder = _stack = None


async def lend():
    """The caller closes its `http` and its websockets, which belong to the test's event loop."""
    global _folder, _stack, is_spoilt
    if is_spoilt:
        discard()
        is_spoilt = False
    if _stack is None:
        _folder = TemporaryDirectory(prefix="hotbed-")
        _stack = Stack(Path(_folder.name, "data"))
        await _stack.start("--sim", 1, "--compact", "--sim-speed", 20)
    else:
        _stack.renew_client()
        await _tidy(_stack)
    await _stack.wait_until_ready()
    _stack.fed_before_mm = (await _stack.board("report"))["position"]["e"]
    return _stack


def discard():
    global _stack
    if _stack is not None:
        if _stack.process:
            _stack.process.terminate()
            _stack.process.wait()
        _stack = None
        _folder.cleanup()


async def _tidy(stack):
    await stack.post("/printer/emergency_stop")  # ends whatever still runs
    await stack.wait_for("webhooks", state="shutdown")
    for heater in ("extruder", "heater_bed"):
        await stack.board("set_temperature", name=heater, temp=25)
    await stack.post("/printer/firmware_restart")
    await stack.wait_until_ready()
    listing = await stack.get("/server/files/directory", path="gcodes")
    paths = [f"gcodes/{file['filename']}" for file in listing["files"]]
    folders = [
        f"gcodes/{each['dirname']}" for each in listing["dirs"] if each["dirname"] != "library"
    ]

    async def delete(url, **params):
        async def is_gone():  # a print that has just ended holds its file for a moment
            return (await stack.http.delete(url, params=params)).is_success

        await until(is_gone)

    await asyncio.gather(
        *(delete(f"/server/files/{quote(path)}") for path in paths),
        *(delete("/server/files/directory", path=path, force=True) for path in folders),
    )
