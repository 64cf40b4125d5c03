"""A JSON-RPC client, as a web page is one."""

import asyncio
import itertools
import json
from collections import defaultdict
from contextlib import suppress

import websockets


class RpcError(Exception):
    def __init__(self, error):
        super().__init__(error["message"])
        self.code = error["code"]


class Websocket:
    """`status` is what a subscriber would show; `heard` has each notification's params by name."""

    def __init__(self, connection):
        self.status = defaultdict(dict)
        self.heard = defaultdict(list)
        self.answers = {}  # to the server's requests: from params to a result or an error
        self._connection = connection
        self._ids = itertools.count(1)
        self._replies = {}
        self._reading = asyncio.create_task(self._read())

    @classmethod
    async def open(cls, url, headers):
        connecting = websockets.connect(url, additional_headers=headers, proxy=None, max_size=None)
        return cls(await connecting)

    async def close(self):
        await self._connection.close()
        await self._reading

    async def wait_closed(self):
        await self._reading

    @property
    def console(self):
        return [params[0] for params in self.heard["notify_gcode_response"]]

    async def call(self, method, /, **params):
        number = next(self._ids)
        reply = self._replies[number] = asyncio.get_running_loop().create_future()
        request = {"jsonrpc": "2.0", "method": method, "params": params, "id": number}
        await self._connection.send(json.dumps(request))
        await asyncio.wait([reply, self._reading], return_when=asyncio.FIRST_COMPLETED)
        assert reply.done(), f"the socket closed before {method} was answered"
        if "error" in reply.result():
            raise RpcError(reply.result()["error"])
        return reply.result()["result"]

    async def subscribe(self, *names):
        await self.call("printer.objects.subscribe", objects=dict.fromkeys(names))

    async def _read(self):
        with suppress(websockets.ConnectionClosed):
            async for text in self._connection:
                message = json.loads(text)
                self._receive(message)
                answer = self.answers.get(message.get("method"))
                if answer and (reply := answer(message.get("params"))):
                    reply |= {"jsonrpc": "2.0", "id": message["id"]}
                    await self._connection.send(json.dumps(reply))

    def _receive(self, message):
        status = {}
        if "method" not in message:
            self._replies.pop(message["id"]).set_result(message)
            if isinstance(message.get("result"), dict) and "eventtime" in message["result"]:
                status = message["result"].get("status", {})
        else:
            self.heard[message["method"]].append(message.get("params"))
            if message["method"] == "notify_status_update":
                status = message["params"][0]
        for name, fields in status.items():
            self.status[name].update(fields)
