"""The address in run/bus.url, which any NATS client can use as it is.

nats-server takes either a token or signed JWTs, not both. So this relay, on loopback, checks the
token in a client's CONNECT and signs in for it as the data folder's owner.
"""

import hmac
import json
import secrets
import socket
import threading
from contextlib import suppress
from io import BufferedReader
from pathlib import Path
from urllib.parse import urlsplit

from hotbed_auth.bus_keys import BusKeys, base64url
from hotbed_auth.bus_rights import OWNER

HANDSHAKE_S = 10
MAX_LINE_BYTES = 16 * 1024
MAX_CLIENTS = 256


class ShellDoor:
    def __init__(self, data_dir: Path, server_url: str) -> None:
        server = urlsplit(server_url)
        self._server = (server.hostname or "", server.port or 0)
        self._jwt, self._key = BusKeys(data_dir).user(OWNER)
        self._token = secrets.token_hex(16)
        self._room = threading.Semaphore(MAX_CLIENTS)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"nats://{self._token}@127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while self._room.acquire():
            try:
                client, _ = self._listener.accept()
            except OSError:
                self._room.release()
            else:
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with (
            suppress(OSError, ValueError, KeyError, TypeError),
            client,
            socket.create_connection(self._server, HANDSHAKE_S) as server,
            client.makefile("rb") as from_client,
            server.makefile("rb") as from_server,
        ):
            client.settimeout(HANDSHAKE_S)
            info = _read_json(from_server)
            nonce = info.pop("nonce")
            info.pop("connect_urls", None)
            client.sendall(b"INFO %b\r\n" % json.dumps(info).encode())
            options = _read_json(from_client)
            if hmac.compare_digest(str(options.pop("auth_token", "")), self._token):
                signature = base64url(self._key.sign(str(nonce).encode())).decode()
                options |= {"jwt": self._jwt, "sig": signature}
            server.sendall(b"CONNECT %b\r\n" % json.dumps(options).encode())
            for link in (client, server):
                link.settimeout(None)
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=_pump, args=[from_server, client], daemon=True)
            back.start()
            _pump(from_client, server)
            back.join()
        self._room.release()


def _read_json(source: BufferedReader) -> dict[str, object]:
    return dict(json.loads(source.readline(MAX_LINE_BYTES).partition(b" ")[2]))


def _pump(source: BufferedReader, sink: socket.socket) -> None:
    with suppress(OSError):
        while chunk := source.read1(256 * 1024):
            sink.sendall(chunk)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
