"""Methods that clients offer to macros, which call them with `action_call_remote_method`."""

from collections.abc import Callable, Mapping
from typing import Any

from hotbed_motion.driver import Unsubscribe
from hotbed_motion.node.background import Listeners


class RemoteMethods:
    def __init__(self) -> None:
        self._methods: dict[str, Listeners[dict[str, Any]]] = {}
        self._new_names = Listeners[str]()

    def _tell_names_to(self, listener: Callable[[str], None]) -> None:
        for method in self._methods:
            listener(method)
        self._new_names.add(listener)

    def register(self, method: str, receive: Callable[[dict[str, Any]], object]) -> Unsubscribe:
        receivers = self._methods.setdefault(method, Listeners())
        remove = receivers.add(receive)
        self._new_names.tell(method)

        def unregister() -> None:
            remove()
            if not receivers and self._methods.get(method) is receivers:
                del self._methods[method]

        return unregister

    def call(self, method: str, params: Mapping[str, Any]) -> bool:
        if method not in self._methods:
            return False
        self._methods[method].tell(dict(params))
        return True
