"""Sends a sensor's samples in numbered messages, each as full as whole samples make it."""

from hotbed_sim.firmware.board import Device
from hotbed_sim.firmware.messages import Response

_DATA = Response("sensor_bulk_data oid=%c sequence=%hu data=%*s")
_STATUS = Response(
    "sensor_bulk_status oid=%c clock=%u query_ticks=%u next_sequence=%hu buffered=%u"
    " possible_overflows=%hu"
)
_MESSAGE_BYTES = 51


class BulkStream:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._sequence = 0
        self._samples = b""

    def add(self, sample: bytes) -> None:
        self._samples += sample
        if len(self._samples) + len(sample) > _MESSAGE_BYTES:
            self._device.send(_DATA, self._sequence, self._samples)
            self._sequence, self._samples = (self._sequence + 1) % 0x10000, b""

    def send_status(self) -> None:
        clock = self._device.board.clock.now()
        self._device.send(_STATUS, clock, 0, self._sequence, len(self._samples), 0)
