"""Every printer's summary, kept up to date while a client looks at them all."""

from collections import deque
from collections.abc import Callable
from functools import partial

from hotbed_gateway.farm.summary import Summary, _summarize
from hotbed_gateway.kit.call import Gateway

ROUND = 50  # printers that are looked at anyway in each tick, since no event announces a thumbnail


class Grid:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._names: list[str] = []
        self._unwatch: dict[str, Callable[[], None]] = {}
        self._round: deque[str] = deque()
        self._touched: set[str] = set()
        self._latest: dict[str, Summary] = {}
        self._untold: set[str] = set()

    def everyone(self, names: list[str]) -> list[Summary]:
        self._update(names)
        return [self._latest[name] for name in names]

    def changes(self, names: list[str]) -> list[Summary]:
        """What has changed since this was last asked. With no names, nothing is watched."""
        self._update(names)
        untold, self._untold = self._untold, set()
        return [self._latest[name] for name in names if name in untold]

    def _update(self, names: list[str]) -> None:
        if names != self._names:
            self._watch(names)
        for _ in range(min(ROUND, len(names))):
            self._touched.add(self._round[0])
            self._round.rotate()
        touched, self._touched = self._touched, set()
        for name in touched & self._unwatch.keys():
            summary = _summarize(self._gateway, self._gateway._summaries[name])
            if summary != self._latest.get(name):
                self._latest[name] = summary
                self._untold.add(name)

    def _watch(self, names: list[str]) -> None:
        self._names, self._round = list(names), deque(names)
        for name in self._unwatch.keys() - names:
            self._unwatch.pop(name)()
            del self._latest[name]
        for name in names - self._unwatch.keys():
            self._unwatch[name] = self._gateway._summaries[name].watch(partial(self._hear, name))
            self._touched.add(name)

    def _hear(self, name: str, _event: object) -> None:
        self._touched.add(name)
