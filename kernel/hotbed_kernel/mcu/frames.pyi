class Framer:
    def pack(self, records: bytes) -> bytes:
        """The blocks that carry these 32-byte step records. The last one may be part full."""

    def frame(self, content: bytes) -> bytes:
        """One block around encoded commands."""
