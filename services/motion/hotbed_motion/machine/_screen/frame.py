"""What a screen is to show, cell by cell. A cell of a graphic screen is 8 by 16 pixels."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from functools import lru_cache

from hotbed_motion.machine._screen.glyphs import Glyph, Rows, sheet

ROWS = 4
CELL_WIDTH, CELL_HEIGHT = 8, 16
MAX_CHARACTERS = 1000  # of a text that are looked at
MAX_BAR_CELLS = 64
SPACE = ord(" ")
_PIECE = re.compile(r"~[^~]*~|.")
_SYMBOLS = {"°": "~degrees~", "→": "~right_arrow~"}


class Kind(Enum):
    CHARACTERS = auto()  # the controller has a font, and eight characters of ours
    LAYERS = auto()  # the controller has a font, and lays our pictures over its text
    PIXELS = auto()  # what is drawn later covers what was there


def pieces(text: str) -> list[str]:
    """Splits text into characters and `~glyphs~`."""
    return _PIECE.findall(text[:MAX_CHARACTERS].replace("\n", ""))


class Frame:
    """`pictures` holds each cell's pixels as one number, with a byte for each row from the top."""

    def __init__(self, kind: Kind, columns: int, glyphs: Mapping[str, Glyph]) -> None:
        self.columns = columns
        self.text = [bytearray([SPACE] * columns) for _ in range(ROWS)]
        self.pictures = [[0] * columns for _ in range(ROWS)]
        self.slots: dict[int, Rows] = {}
        self.has_pixels = kind is not Kind.CHARACTERS
        self._kind = kind
        self._glyphs = glyphs

    def looks_like(self, other: "Frame") -> bool:
        return (self.text, self.pictures, self.slots) == (other.text, other.pictures, other.slots)

    def write(self, row: int, column: int, text: Iterable[str]) -> int:
        """Draws `pieces`, and returns the column after them. What does not fit is cut off."""
        for piece in text:
            if column > self.columns:
                break
            piece = _SYMBOLS.get(piece, piece)
            if len(piece) > 1:
                column += self._put_glyph(row, column, piece[1:-1])
            else:
                for code in _as_ascii(piece):
                    self._put_character(row, column, code)
                    column += 1
        return column

    def width_of(self, text: Iterable[str]) -> int:
        return Frame(self._kind, MAX_CHARACTERS, self._glyphs).write(ROWS, 0, text)

    def draw_bar(self, row: int, column: int, width: int, share: float) -> str:
        """A box that is filled from the left, and inverts the text under it."""
        row, column, width = int(row), int(column), int(width)
        if not 0 < width <= MAX_BAR_CELLS:
            raise ValueError(f"a bar is 1 to {MAX_BAR_CELLS} cells wide")
        pixels = width * CELL_WIDTH
        empty = int(pixels * (1 - min(max(float(share), 0.0), 1.0)) + 0.5)
        across = "1" + ("1" * (pixels - empty) + "0" * empty)[1:-1] + "1"
        for index, byte in enumerate(int(across, 2).to_bytes(width), column):
            if self.has_pixels and self._has(row, index):
                under = self.pictures[row][index] if self._kind is Kind.PIXELS else 0
                self.pictures[row][index] = under ^ picture_of((0xFF, *[byte] * 14, 0xFF))
        return ""

    def _has(self, row: int, column: int) -> bool:
        return 0 <= row < ROWS and 0 <= column < self.columns

    def _put_character(self, row: int, column: int, code: int) -> None:
        if self._has(row, column):
            self.text[row][column] = code
            if self._kind is Kind.PIXELS:
                self.pictures[row][column] = 0

    def _put_picture(self, row: int, column: int, rows: Iterable[int]) -> None:
        if self._has(row, column):
            self.pictures[row][column] = picture_of(rows)
            if self._kind is Kind.PIXELS:
                self.text[row][column] = SPACE

    def _put_glyph(self, row: int, column: int, name: str) -> int:
        """Returns its width. A glyph that this kind of screen lacks has none."""
        glyph, has_pixels = self._glyphs.get(name, Glyph()), self.has_pixels
        if has_pixels and glyph.large:
            self._put_picture(row, column, (bits >> CELL_WIDTH for bits in glyph.large))
            self._put_picture(row, column + 1, (bits & 0xFF for bits in glyph.large))
            return 2
        if glyph.small and not has_pixels:
            self.slots[glyph.slot] = glyph.small
            self._put_character(row, column, glyph.slot)
        elif name == "right_arrow":  # its code in each controller's font
            self._put_character(row, column, 0x1A if has_pixels else 0x7E)
        elif name == "degrees":
            self._put_picture(row, column, sheet("font.txt")["°"])
        else:
            return 0
        return 1


def picture_of(rows: Iterable[int]) -> int:
    return int.from_bytes(bytes(rows))


@lru_cache(maxsize=256)
def _as_ascii(character: str) -> bytes:
    """The controllers' fonts agree only on ASCII, so a letter loses its accent."""
    parts = unicodedata.normalize("NFKD", character.replace("ß", "ss"))
    plain = "".join(each for each in parts if not unicodedata.combining(each))
    return plain.encode("ascii", "replace")
