class Link:
    def __init__(self, byte_time: float = 0.0) -> None:
        """`byte_time` is the seconds that a byte takes on the wire."""

    def set_identified(self, window_bytes: int, byte_time: float) -> None:
        """From now on, a jump in the board's sequence numbers means that it has restarted."""

    def set_clock(self, offset: float, frequency: float) -> None:
        """The board's clock is (host time - offset) * frequency."""

    def set_slots(self, slots: int, kept_from_steps: int) -> None: ...
    def send(
        self,
        channel: int,
        command: bytes,
        earliest: int = 0,
        deadline: int = 0,
        takes_slot: bool = False,
        ticket: int = 0,
    ) -> None:
        """Queue a command on a channel above 0. A `ticket` comes back in an ARRIVED event."""

    def send_steps(self, records: bytes) -> None: ...
    def drop_steps(self) -> None:
        """The steppers have been stopped: forget unsent steps, and free the slots of the rest."""

    def preempt(self, command: bytes) -> None:
        """Send this in place of all that the board has not got yet. It may run more than once."""

    def receive(self, data: bytes, now: float) -> None: ...
    def transmit(self, now: float) -> bytes: ...
    def next_wake(self) -> float:
        """When to call `transmit` again, if nothing is received or queued before then."""

    def take_events(self) -> bytes:
        """For `unpack_events`."""

    def statistics(self) -> dict[str, float]: ...
