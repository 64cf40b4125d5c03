"""`PORT[@BAUD]`, as the operator writes it."""

from hotbed_proto.errors import Invalid

BAUD_RANGE = range(300, 12_000_001)


def parse_address(text: str) -> tuple[str, int | None]:
    port, at, baud = text.rpartition("@")
    if not at or "/" in baud:
        return text, None
    if not (port and baud.isdecimal() and len(baud) < 10 and int(baud) in BAUD_RANGE):
        raise Invalid(f"marlin:{text} is not of the form marlin:PORT[@BAUD], as in @115200")
    return port, int(baud)
