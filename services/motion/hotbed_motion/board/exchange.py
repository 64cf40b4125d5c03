"""Keeps a printer's links going: in a thread, or in step with a simulator's clock."""

import asyncio
import contextlib
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable

from hotbed_kernel.mcu.dictionary import Dictionary
from hotbed_kernel.mcu.link import Link
from hotbed_motion.board.board import SESSION_CHANNEL
from hotbed_motion.board.pump import Pump
from hotbed_motion.board.transport import Wire
from hotbed_motion.clock import QUANTUM_S, Clock, LockstepClock

RELAY_QUANTUM_S = 0.004
PING = Dictionary.bootstrap().command("identify").encode({"offset": 0, "count": 0})


class Exchange(ABC):
    def __init__(self, clock: Clock) -> None:
        self.boards_relayed = 0  # besides the endstop's own, in the homing moves under way
        self.clock = clock
        self.pump = Pump()
        self.closed = False
        self._loop = asyncio.get_running_loop()
        self._listeners: dict[Link, Callable[[], None]] = {}
        self._loop.add_reader(self.pump.news_fd, self._pass_on_news)

    def attach(self, link: Link, wire: Wire, on_news: Callable[[], None]) -> None:
        self.pump.call(self.pump.add_wire, link, wire.fd, wire.can_id)
        self._listeners[link] = on_news

    def detach(self, link: Link) -> None:
        del self._listeners[link]
        self.pump.call(self.pump.remove_wire, link)
        self.wake()

    @abstractmethod
    def wake(self) -> None:
        """A link has something new to send."""

    def close(self) -> None:
        self.closed = True
        self._loop.remove_reader(self.pump.news_fd)

    def _pass_on_news(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.eventfd_read(self.pump.news_fd)
        for link in list(self._listeners):
            if link in self._listeners:
                self._listeners[link]()


class ThreadExchange(Exchange):
    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._thread = threading.Thread(target=self.pump.run, name="link", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self.pump.wake()

    def close(self) -> None:
        super().close()
        self.pump.call(self.pump.stop)
        self.pump.wake()
        self._thread.join()


class LockstepExchange(Exchange):
    """Runs on the event loop, and holds the clock while a board owes an acknowledgement."""

    def __init__(self, clock: LockstepClock) -> None:
        super().__init__(clock)
        self._lockstep = clock
        self._turn_due = False
        self._readers: dict[Link, int] = {}
        clock.participants.append(self)

    def attach(self, link: Link, wire: Wire, on_news: Callable[[], None]) -> None:
        super().attach(link, wire, on_news)
        self._readers[link] = wire.fd
        self._loop.add_reader(wire.fd, self._turn)

    def detach(self, link: Link) -> None:
        self._unwatch(link)
        super().detach(link)

    def wake(self) -> None:
        if not self._turn_due:
            self._turn_due = True
            self._loop.call_soon(self._turn)

    def close(self) -> None:
        super().close()
        self._lockstep.participants.remove(self)

    def catch_up(self) -> None:
        if self.boards_relayed:
            # The clock could overtake a report that is on its way here, but not an acknowledgement.
            for link in self._readers:
                link.send(SESSION_CHANNEL, PING)
        self._turn()

    def allowance(self) -> float:
        if self._turn_due or not self.pump.is_idle():
            return 0.0
        return RELAY_QUANTUM_S if self.boards_relayed else QUANTUM_S

    def _turn(self) -> None:
        self._turn_due = False
        self.pump.turn(self._lockstep.now(), self._lockstep.granted)
        for link in [link for link in self._readers if self.pump.wire_error(link)]:
            self._unwatch(link)
        self._pass_on_news()
        self._lockstep.poke()

    def _unwatch(self, link: Link) -> None:
        if link in self._readers:
            self._loop.remove_reader(self._readers.pop(link))


def start_exchange(clock: Clock) -> Exchange:
    return LockstepExchange(clock) if isinstance(clock, LockstepClock) else ThreadExchange(clock)
