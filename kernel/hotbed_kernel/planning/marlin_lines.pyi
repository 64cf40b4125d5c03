TOO_LARGE: float
"""`words_of` gives this value, with the number's sign, for any number of 10^9 or more."""

def next_line(data: bytes, offset: int, is_last: bool) -> tuple[bytes, int]:
    """The line at `offset` without its comment, and the offset of the line after it.

    LF, CR and CRLF each end a line. If no whole line is left, the offset comes back unchanged.
    """

def plain_move(line: bytes) -> tuple[int, dict[str, float]] | None:
    """The code (0 to 3) and the words of a move that can go to the firmware as it is written.

    Such a move has only capital letters, each with a number. Any other line gives None.
    """

def words_of(arguments: str) -> dict[str, float | None]:
    """`X1,5 Y{depth}` gives X as 1 and Y as None. If a letter is repeated, the last one counts."""
