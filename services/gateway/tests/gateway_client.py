"""A client's side of the gateway, for tests."""

import asyncio
import itertools
import json

import httpx
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from harness.ports import free_port
from harness.waiting import PATIENCE_S, until

PASSWORD = "correct horse"


def free_ports(count):
    return [free_port() for _ in range(count)]


class RpcError(Exception):
    def __init__(self, error):
        super().__init__(error["message"])
        self.code = error["code"]


class RpcSocket:
    """`received` has every message, in order."""

    def __init__(self, connection):
        self.connection = connection
        self.received = []
        self._ids = itertools.count()
        self._replies = {}
        self.reading = asyncio.create_task(self._read())

    async def _read(self):
        try:
            async for text in self.connection:
                assert isinstance(text, str), "clients read only text frames"
                self.received.append(message := json.loads(text))
                if isinstance(message, dict) and message.get("id") in self._replies:
                    self._replies.pop(message["id"]).set_result(message)
        except ConnectionClosed:
            pass

    async def send(self, method, /, **params):
        """Returns a future of the whole reply."""
        id = next(self._ids)
        reply = self._replies[id] = asyncio.Future()
        request = {"jsonrpc": "2.0", "method": method, "params": params, "id": id}
        await self.connection.send(json.dumps(request))
        return reply

    async def call(self, method, /, **params):
        reply = await asyncio.wait_for(await self.send(method, **params), PATIENCE_S)
        if "error" in reply:
            raise RpcError(reply["error"])
        return reply["result"]

    async def exchange(self, text):
        """Send any text, and return the next message that is no notification."""
        start = len(self.received)
        await self.connection.send(text)
        return (await until(lambda: [m for m in self.received[start:] if "method" not in m]))[0]

    def notifications(self, method):
        """The params of each so far."""
        messages = [message for message in self.received if isinstance(message, dict)]
        return [message.get("params") for message in messages if message.get("method") == method]

    async def notified(self, method):
        return await until(lambda: self.notifications(method))


class GatewayClient:
    """`http` has the admin key, and `stranger` has nothing."""

    def __init__(self, stack, port, key):
        self.port, self.key = port, key
        self.url = f"http://127.0.0.1:{port}"
        self._stack = stack
        self.http = self.client({"X-Api-Key": key})
        self.stranger = self.client()

    def client(self, headers=None, port=None):
        client = httpx.AsyncClient(
            base_url=f"http://127.0.0.1:{port or self.port}",
            headers=headers,
            timeout=PATIENCE_S,
            trust_env=False,
            verify=False,  # there is no TLS here, and loading certificates is slow
        )
        self._stack.push_async_callback(client.aclose)
        return client

    async def socket(self, path="/websocket", headers=None, port=None):
        """With the admin key, unless other headers are given."""
        headers = {"X-Api-Key": self.key} if headers is None else headers
        url = f"ws://127.0.0.1:{port or self.port}{path}"
        opening = connect(
            url, additional_headers=headers, proxy=None, max_size=None, open_timeout=PATIENCE_S
        )
        return RpcSocket(await self._stack.enter_async_context(opening))

    async def add_user(self, name, role):
        """Returns the headers of a session of theirs."""
        user = {"username": name, "password": PASSWORD, "role": role}
        reply = await self.http.post("/access/user", json=user)
        return {"Authorization": f"Bearer {reply.json()['result']['token']}"}
