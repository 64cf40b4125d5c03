"""A reverse proxy with a certificate of its own, whose line can be cut."""

import asyncio
from contextlib import suppress

from harness.certificates import server_context, write_certificate
from harness.ports import free_port

LONGEST_REQUEST_BYTES = 32 << 10  # while uploads are cut


class TlsRelay:
    def __init__(self, folder, far_port):
        self.port = free_port()
        self.cuts_uploads = False
        self._far_port = far_port
        self._pem = folder / "relay.pem"
        write_certificate(self._pem, "printer")
        self._server = None
        self._lines = set()

    async def switch_on(self):
        context = server_context(self._pem)
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port, ssl=context)

    async def switch_off(self):
        self._server.close()
        for writer in self._lines:
            writer.transport.abort()
        await self._server.wait_closed()

    async def change_certificate(self):
        await self.switch_off()
        write_certificate(self._pem, "printer")
        await self.switch_on()

    async def _serve(self, near_reader, near):
        request_bytes = 0
        ends = [near]
        self._lines.add(near)

        async def pump(reader, writer):
            nonlocal request_bytes
            with suppress(OSError):
                while piece := await reader.read(8192):
                    request_bytes = 0 if writer is near else request_bytes + len(piece)
                    if self.cuts_uploads and request_bytes > LONGEST_REQUEST_BYTES:
                        near.transport.abort()
                        break
                    writer.write(piece)
                    await writer.drain()
            for end in ends:
                end.close()

        try:
            far_reader, far = await asyncio.open_connection("127.0.0.1", self._far_port)
            ends.append(far)
            await asyncio.gather(pump(near_reader, far), pump(far_reader, near))
        except OSError:
            near.close()
        finally:
            self._lines.discard(near)
