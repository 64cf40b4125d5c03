"""Unix sockets that carry lines of text, for a loop built on `select`."""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

MAX_LINE_BYTES = 64 << 10
MAX_CLIENTS = 64
_MAX_ADDRESS_BYTES = 100

Readers = dict[int, Callable[[], None]]


@contextlib.contextmanager
def short_address(path: Path) -> Iterator[str]:
    """A name for a socket's path that fits in a socket address, however deep its folder is."""
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


class LineServer:
    """Adds its sockets to `readers`, and takes them out again when they close."""

    def __init__(self, path: Path, readers: Readers) -> None:
        self.clients: dict[socket.socket, bytes] = {}
        self._path, self._readers = path, readers
        self._listener = socket.socket(socket.AF_UNIX)
        # The socket gets its name only once it listens, so that whoever sees it can connect.
        draft = path.with_name(f".{path.name}")
        draft.unlink(missing_ok=True)
        with short_address(draft) as address:
            self._listener.bind(address)
        self._listener.listen()
        draft.replace(path)
        readers[self._listener.fileno()] = self._accept

    def on_connect(self, client: socket.socket) -> None:
        pass

    def on_line(self, client: socket.socket, line: bytes) -> None:
        raise NotImplementedError

    def send(self, client: socket.socket, line: str) -> None:
        try:
            client.sendall(f"{line}\n".encode())
        except OSError:
            self.drop(client)

    def drop(self, client: socket.socket) -> None:
        if self.clients.pop(client, None) is not None:
            del self._readers[client.fileno()]
            client.close()

    def close(self) -> None:
        for client in list(self.clients):
            self.drop(client)
        self._listener.close()
        self._path.unlink(missing_ok=True)

    def _accept(self) -> None:
        client, _ = self._listener.accept()
        if len(self.clients) >= MAX_CLIENTS:
            client.close()
            return
        client.setblocking(False)
        self.clients[client] = b""
        self._readers[client.fileno()] = lambda: self._read(client)
        self.on_connect(client)

    def _read(self, client: socket.socket) -> None:
        try:
            data = client.recv(MAX_LINE_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        *lines, rest = (self.clients[client] + data).split(b"\n")
        self.clients[client] = rest
        for line in lines:
            if client in self.clients:
                self.on_line(client, line)
        if not data or len(rest) > MAX_LINE_BYTES:
            self.drop(client)
