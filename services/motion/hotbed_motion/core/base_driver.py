"""The starting point for a plugin's driver. See docs/guides/plugins.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from hotbed_motion.driver import Host, PrintFile, State, Status, Unsubscribe, UnsupportedError


class BaseDriver(ABC):
    """A `Driver` that keeps its status, and refuses whatever its subclass does not implement."""

    prints_only_through_us = False

    def __init__(self, target: str, folder: Path, host: Host) -> None:
        """`target` follows the colon in `--printer NAME=KIND:TARGET`. A bad one is a ValueError.

        `folder` is the printer's own, for whatever the driver must keep.
        """
        self.target, self.folder, self.host = target, folder, host
        self.state: State = "startup"
        self.state_message = "The printer is starting"
        self._objects: dict[str, Status] = {}
        self.update("webhooks", state=self.state, state_message=self.state_message)

    def update(self, name: str, /, **fields: Any) -> None:
        """Set some fields of a status object, and add the object if it is new."""
        self._objects[name] = {**self._objects.get(name, {}), **fields}
        if "state" in fields and self.state != "startup":
            self.host.state_changed()

    def set_state(self, state: State, message: str) -> None:
        if (state, message) != (self.state, self.state_message):
            self.state, self.state_message = state, message
            self._objects["webhooks"] = {"state": state, "state_message": message}
            self.host.state_changed()

    @abstractmethod
    async def run(self) -> None:
        """Connect, and keep the printer going until cancelled. Then leave it safe."""

    @abstractmethod
    def emergency_stop(self, reason: str) -> None:
        """Stop the printer at once, or raise UnsupportedError if it has no such stop."""

    def objects(self) -> list[str]:
        return list(self._objects)

    def status(self, name: str) -> Status | None:
        return self._objects.get(name)

    def help(self) -> dict[str, str]:
        return {}

    def metrics(self) -> Mapping[str, float]:
        return {}

    def endpoints(self) -> Mapping[str, Literal["call", "stream"]]:
        return {}

    async def run_script(self, script: str) -> None:
        raise _cannot("run G-code")

    async def restart(self, *, firmware: bool) -> None:
        raise _cannot("restart")

    async def start_print(self, file: PrintFile) -> None:
        raise _cannot("print a file")

    async def pause(self) -> None:
        raise _cannot("pause")

    async def resume(self) -> None:
        raise _cannot("resume")

    async def cancel(self) -> None:
        raise _cannot("cancel")

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        raise _cannot(f"answer {endpoint}")

    async def stream(
        self, endpoint: str, params: Mapping[str, Any], send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        raise _cannot(f"answer {endpoint}")


def _cannot(what: str) -> UnsupportedError:
    return UnsupportedError(f"This printer's driver cannot {what}")
