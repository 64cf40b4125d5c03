"""Puts one question to a module in a process of its own, so that a print never waits for it."""

import asyncio
import sys
from contextlib import suppress


async def run_module(module: str, question: bytes) -> tuple[int, bytes, bytes]:
    """Returns its exit status, its output and its errors. Cancelling ends the process."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-Pm", module, stdin=pipe, stdout=pipe, stderr=pipe
    )
    try:
        output, complaint = await process.communicate(question)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        status = await process.wait()
    return status, output, complaint
