"""Bytes from users' files as text."""


def decode(text: bytes) -> str:
    """As UTF-8 if all of it is, and otherwise as Latin-1."""
    if text.isascii():  # most processes never need the library, which takes 3 MB
        return text.decode()
    from charset_normalizer import from_bytes

    # If it judged a sample, the library would reject a short "°C", or prefer Latin-1's "Â°C".
    matches = from_bytes(
        text, cp_isolation=["utf_8", "latin_1"], steps=1, chunk_size=0, preemptive_behaviour=False
    )
    return str(matches.best())
