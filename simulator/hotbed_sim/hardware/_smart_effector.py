"""The control line of a Smart Effector. Each byte that arrives whole is listed as a bus write."""

import re
from functools import partial

from hotbed_sim.hardware.circuit import PRIMARY, Circuit, Wiring
from hotbed_sim.hardware.pins import Wire
from hotbed_sim.timeline import Timeline

_BIT_S = 0.001
_BITS = 12  # from the first that is high


class _Receiver:
    def __init__(self, line: Wire, circuit: Circuit, timeline: Timeline) -> None:
        self._line, self._circuit, self._timeline = line, circuit, timeline
        self._is_receiving = False
        line.watch(self._on_edge)

    def _on_edge(self, level: float) -> None:
        if level and not self._is_receiving:
            self._is_receiving = True
            self._timeline.call_at(self._timeline.now + _BIT_S / 2, partial(self._sample, ""))

    def _sample(self, bits: str) -> None:
        bits += str(round(self._line.activity))
        if len(bits) < _BITS:
            self._timeline.call_at(self._timeline.now + _BIT_S, partial(self._sample, bits))
            return
        self._is_receiving = False
        if re.fullmatch("10(...(01|10)){2}", bits):
            byte = int(bits[2:6] + bits[7:11], 2)
            self._circuit.bus_writes.append({"smart_effector": byte})


def wire_smart_effector(wiring: Wiring, timeline: Timeline) -> None:
    for section in wiring.config.of_kind("smart_effector"):
        _Receiver(wiring.wire(section, "control_pin"), wiring.circuits[PRIMARY], timeline)
