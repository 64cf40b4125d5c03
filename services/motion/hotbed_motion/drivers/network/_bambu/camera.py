"""One picture from a Bambu's camera: JPEG over TLS from a P1 or an A1, or else RTSPS."""

import asyncio
import shutil
import struct
from contextlib import suppress
from urllib.parse import quote

from hotbed_motion.drivers.network._bambu.address import USER, Address
from hotbed_motion.drivers.network._bambu.tls import Check, connected
from hotbed_motion.drivers.network._faults import NoAnswer, RemoteError

PICTURE_S = 15.0
MAX_PICTURE_BYTES = 8 << 20
LOGIN = struct.Struct("<4I32s32s")  # the length of the rest, a type, two zeros, user and password
HEADER = struct.Struct("<I12x")  # the length of the picture
JPEG_START = b"\xff\xd8"


async def jpeg_picture(address: Address, key: str, check: Check) -> bytes:
    async with connected(address.host, address.camera, check) as (reader, writer):
        writer.write(LOGIN.pack(64, 0x3000, 0, 0, USER.encode(), key.encode()))
        try:
            async with asyncio.timeout(PICTURE_S):
                (size,) = HEADER.unpack(await reader.readexactly(HEADER.size))
                picture = await reader.readexactly(size) if size <= MAX_PICTURE_BYTES else b""
        except (OSError, EOFError):
            raise NoAnswer("The printer's camera sends no picture") from None
    if not picture.startswith(JPEG_START):
        raise RemoteError("The printer's camera refuses the access code, or sends no JPEG")
    return picture


async def rtsp_picture(address: Address, key: str, check: Check) -> bytes:
    """ffmpeg decodes it. It can't pin a certificate, so it reaches the printer through us."""
    if not (ffmpeg := shutil.which("ffmpeg")):
        raise RemoteError("This printer's camera sends H.264: install ffmpeg to see it")
    async with connected(address.host, address.rtsp, check) as (from_camera, to_camera):
        pumps: list[asyncio.Task[None]] = []

        def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            relay.close()
            for source, sink in ((reader, to_camera), (from_camera, writer)):
                pumps.append(asyncio.create_task(_pump(source, sink)))

        relay = await asyncio.start_server(join, "127.0.0.1", 0)
        try:
            return await _first_frame(ffmpeg, relay.sockets[0].getsockname()[1], key)
        finally:
            relay.close()
            for pump in pumps:
                pump.cancel()


async def _first_frame(ffmpeg: str, port: int, key: str) -> bytes:
    # The address goes in as a playlist, since every user of the computer can read arguments.
    url = f"rtsp://{USER}:{quote(key, safe='')}@127.0.0.1:{port}/streaming/live/1"
    playlist = f"file '{url}'\noption rtsp_transport tcp\noption analyzeduration 1\n"
    source = [
        "-f",
        "concat",
        "-safe",
        "0",
        "-protocol_whitelist",
        "pipe,rtsp,rtp,tcp",
        "-i",
        "pipe:",
    ]
    picture = ["-frames:v", "1", "-q:v", "4", "-f", "mjpeg", "pipe:"]
    pipe, nowhere = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
    process = await asyncio.create_subprocess_exec(
        ffmpeg, *source, *picture, stdin=pipe, stdout=pipe, stderr=nowhere
    )
    try:
        async with asyncio.timeout(PICTURE_S):
            frame, _ = await process.communicate(playlist.encode())
    except TimeoutError:
        frame = b""
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    if not frame.startswith(JPEG_START):
        raise NoAnswer("The printer's camera sends no picture: is its LAN Mode Liveview on?")
    return frame


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        with suppress(OSError):
            while piece := await reader.read(1 << 16):
                writer.write(piece)
                await writer.drain()
    finally:
        writer.transport.abort()
