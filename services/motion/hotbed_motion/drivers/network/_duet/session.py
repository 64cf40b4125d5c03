"""What a board on its own and DuetSoftwareFramework both offer, each by its own requests."""

from abc import ABC, abstractmethod
from collections import deque
from pathlib import Path

from hotbed_motion.drivers.network._duet.model import Model, Volume
from hotbed_motion.drivers.network._http import Http
from hotbed_motion.drivers.network._remote import Access, Progress

DEFAULT_PASSWORD = "reprap"
MAX_UNREAD_LINES = 200


class Session(ABC):
    def __init__(self, access: Access, http: Http) -> None:
        self.unread: deque[str] = deque(maxlen=MAX_UNREAD_LINES)  # the firmware's replies
        self._access, self._http = access, http
        self._password = access.key or DEFAULT_PASSWORD
        self._headers: dict[str, str] = {}

    @abstractmethod
    async def sign_in(self) -> bool:
        """False if the printer speaks the other kind of request."""

    @abstractmethod
    async def sign_out(self) -> None: ...

    @abstractmethod
    async def model(self) -> Model: ...

    @abstractmethod
    async def card(self) -> Volume: ...

    @abstractmethod
    async def send(self, script: str) -> None:
        """Hand over G-code, and do not wait for it."""

    @abstractmethod
    async def run(self, script: str) -> str:
        """Hand over G-code, and give its reply."""

    @abstractmethod
    async def store(self, path: str, file: Path, progress: Progress) -> None: ...

    @abstractmethod
    async def read(self, path: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    async def delete(self, path: str) -> None: ...
