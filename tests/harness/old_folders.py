"""What the tests of `hotbed migrate` share."""

import asyncio
import hashlib

from harness.stack import hotbed


def fingerprint(folder):
    """Every name, content and date in a folder."""
    return {
        str(path.relative_to(folder)): (
            path.lstat().st_mtime_ns,
            path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest(),
        )
        for path in (folder, *folder.rglob("*"))
    }


async def migrate(folder, data, printer, *flags):
    """Returns what the command has printed, once it has succeeded and left the folder alone."""
    before = fingerprint(folder)
    arguments = ("migrate", folder, "--printer", printer, "--data", data, *flags)
    done = await asyncio.to_thread(hotbed, *arguments)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert fingerprint(folder) == before
    return done.stdout
