"""What the stand-ins for PrusaLink and Duet share: a server that can be switched off."""

from dataclasses import dataclass

from aiohttp import web

from harness.ports import free_port


@dataclass
class Exchange:
    method: str
    path: str
    query: dict
    headers: dict
    status: int
    body: bytes


class WebPrinter:
    """Set `key`, `is_full`, `cut_uploads` or `lose_start_reply` at any time."""

    kind = ""

    def __init__(self, key):
        self.key, self.port = key, free_port()
        self.is_full = self.cut_uploads = self.lose_start_reply = False
        self.files, self.received = {}, b""
        self.starts = []  # every start that arrived, also one that was refused
        self.exchanges = []
        self._runner = None

    @property
    def address(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def spec(self):
        return f"{self.kind}:{self.address}"

    async def __aenter__(self):
        await self.switch_on()
        return self

    async def __aexit__(self, *_):
        await self.switch_off()

    async def switch_on(self):
        self._runner = web.ServerRunner(web.Server(self._serve), shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()

    async def switch_off(self):
        if runner := self._runner:
            self._runner = None
            await runner.cleanup()

    async def answer(self, request):
        raise NotImplementedError

    async def take_upload(self, request):
        """The body, or None if the connection was cut on the way."""
        if self.cut_uploads:
            await request.content.read(max(1, request.content_length // 2))
            request.transport.abort()
            return None
        try:
            return await request.content.read()
        except ConnectionError:
            return None

    def note_start(self, request, name):
        self.starts.append(name)
        if self.lose_start_reply:
            request.transport.abort()

    async def _serve(self, request):
        response = await self.answer(request)
        seen = (request.method, request.path, dict(request.query), dict(request.headers))
        self.exchanges.append(Exchange(*seen, response.status, response.body or b""))
        del self.exchanges[:-500]
        return response
