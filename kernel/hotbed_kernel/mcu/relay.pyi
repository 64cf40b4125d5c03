from hotbed_kernel.mcu.link import Link

class Relay:
    def __init__(self, timeout: float) -> None: ...
    def add(
        self,
        link: Link,
        channel: int,
        start: float,
        report_start: bytes,
        timeout_start: bytes,
        trigger: bytes,
    ) -> None:
        """Add a board whose trsync reports from the host time `start`.

        `report_start` and `timeout_start` are `trsync_state` and `trsync_set_timeout`, encoded as
        far as the oid. `trigger` is a whole `trsync_trigger`.
        """

    def observe(self, link: Link) -> None:
        """Act on the reports among the link's events that have not been taken."""
