"""Users' bytes as text: UTF-8 if all of it is, and otherwise Latin-1."""

from charset_normalizer import from_bytes


def decode_file(content: bytes) -> str:
    """A whole file. It may begin with a byte order mark, and may then be UTF-16 as well."""
    # With no sample to judge, the library takes the first encoding that fits.
    # With one, it would call a short "°C" garbled, or prefer Latin-1's "Â°C".
    encodings = ["utf_8", "utf_16", "latin_1"]
    found = from_bytes(
        content, cp_isolation=encodings, steps=1, chunk_size=0, preemptive_behaviour=False
    )
    return str(found.best())


def decode(text: bytes) -> str:
    """A name, a value or a line. The space keeps its start from passing for a byte order mark."""
    return decode_file(b" " + text)[1:]
