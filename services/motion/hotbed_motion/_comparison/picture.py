"""An SVG picture of a few layers, with and without blending, coloured by speed."""

import math
from collections.abc import Iterator
from html import escape
from itertools import pairwise
from typing import NamedTuple

from hotbed_kernel.planning.settings import Point
from hotbed_motion._comparison.deviation import Deviation
from hotbed_motion._comparison.layers import Layer, Stretch, chosen_layers
from hotbed_motion._comparison.track import Track

PANEL, MARGIN = 560, 30  # in pixels
WIDTH = 2 * PANEL + 3 * MARGIN
GRID = 5  # places are whole fifths of a pixel
MAX_PANEL_BYTES = 400_000  # four panels and a close-up then stay under 2 MB
MAX_TITLE_LETTERS = 80
CLOSE_UP = 300  # its size, in pixels
CLOSE_UP_POINTS = 400  # on either side of the place
# From slow to fast. They differ in lightness too, for those who can't tell red from green.
COLOURS = (
    *("#8c0d25", "#c22026", "#e65420", "#f58a1f", "#e8b82c"),
    *("#a9c650", "#5dba8c", "#2f9fb8", "#2c74b8", "#2b479c"),
)
TRAVEL, INK = "#d5d8dd", "#1c2128"


class _View(NamedTuple):
    """Maps the bed to a panel, in which Y runs down."""

    left: float
    back: float
    size_mm: float

    def place(self, x: float, y: float) -> tuple[int, int]:
        scale = GRID * PANEL / self.size_mm
        return round((x - self.left) * scale), round((self.back - y) * scale)


def draw(title: str, summary: str, plain: Track, blended: Track, deviation: Deviation) -> str:
    title = "".join(each if each.isprintable() else "?" for each in title[:MAX_TITLE_LETTERS])
    parts, height = [_text(MARGIN, 44, title, 24), _text(MARGIN, 72, summary)], 100
    rows = [(_layer(layer), PANEL + 130) for layer in chosen_layers(plain, blended)]
    if deviation.mm >= 0.001:
        rows.append((_close_up(plain, blended, deviation), CLOSE_UP + 70))
    for row, row_height in rows:
        parts += [f'<g transform="translate({MARGIN} {height})">', *row, "</g>"]
        height += row_height
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" stroke-linecap="round" '
        f'stroke-linejoin="round">\n<title>{escape(title)}</title>\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _text(x: float, y: float, words: str, size: int = 15, colour: str = INK) -> str:
    return f'<text x="{x:g}" y="{y:g}" font-size="{size}" fill="{colour}">{escape(words)}</text>'


def _frame(size: int) -> str:
    return f'<rect width="{size}" height="{size}" fill="none" stroke="{TRAVEL}"/>'


def _lines(stretch: Stretch) -> Iterator[tuple[tuple[float, ...], tuple[float, ...], bool]]:
    """The ends of each line, and whether it gets a colour. All do, where nothing is printed."""
    track, first, last = stretch
    is_dry = track[first].laid == track[last].laid
    for start, end in pairwise(track.rows(first, last + 1)):
        yield start, end, is_dry or end[-1] > start[-1]


def _layer(layer: Layer) -> Iterator[str]:
    left = front = math.inf
    right = back = -math.inf
    top_speed = 0.0
    for stretch in layer.plain, layer.blended:
        for start, end, is_coloured in _lines(stretch):
            if is_coloured:
                left, right = min(left, start[0], end[0]), max(right, start[0], end[0])
                front, back = min(front, start[1], end[1]), max(back, start[1], end[1])
                top_speed = max(top_speed, start[3], end[3])
    size = 1.06 * max(right - left, back - front, 1.0)
    view = _View((left + right - size) / 2, (front + back + size) / 2, size)
    band = max(math.ceil(top_speed / len(COLOURS) - 1e-6), 1)  # the mm/s that each colour covers
    yield _text(0, 22, f"{layer.title}. Each square is {size:.0f} mm wide.", 18)
    for column, (name, stretch) in enumerate(
        {"Plain": layer.plain, "Blended": layer.blended}.items()
    ):
        paths, is_whole = _paths(stretch, view, band)
        caption = f"{name}: {stretch.seconds:.1f} s" + " (only its start is drawn)" * (not is_whole)
        yield f'<g transform="translate({column * (PANEL + MARGIN)} 58)">{_text(0, -9, caption)}'
        yield f'<svg width="{PANEL}" height="{PANEL}" viewBox="0 0 {GRID * PANEL} {GRID * PANEL}">'
        for colour in TRAVEL, *reversed(COLOURS):  # the slow places are small, so they go on top
            if data := "".join(paths[colour]):
                width = GRID * (0.5 if colour == TRAVEL else min(max(0.3 * PANEL / size, 1), 4))
                yield f'<path fill="none" stroke="{colour}" stroke-width="{width:.1f}" d="{data}"/>'
        yield f"</svg>{_frame(PANEL)}</g>"
    yield from _legend(PANEL + 70, band)


def _legend(y: int, band: int) -> Iterator[str]:
    cell = PANEL // len(COLOURS)
    for number, colour in enumerate(COLOURS):
        yield f'<rect x="{number * cell}" y="{y}" width="{cell}" height="12" fill="{colour}"/>'
        yield _text(number * cell, y + 28, f"{number * band}", 13)
    yield _text(PANEL, y + 28, f"{len(COLOURS) * band} mm/s. Travels between lines are grey.", 13)


def _paths(stretch: Stretch, view: _View, band: int) -> tuple[dict[str, list[str]], bool]:
    """The path data of each colour, and whether all of the stretch had room."""
    paths: dict[str, list[str]] = {colour: [] for colour in (TRAVEL, *COLOURS)}
    pens: dict[str, tuple[int, int]] = {}
    size = 0
    for start, end, is_coloured in _lines(stretch):
        here = view.place(start[0], start[1])
        for share, colour in _bands(start[3], end[3], band) if is_coloured else [(1.0, TRAVEL)]:
            there = view.place(*(start[n] + (end[n] - start[n]) * share for n in (0, 1)))
            if there == here == pens.get(colour):
                continue
            data = f"M{here[0]} {here[1]}l" if pens.get(colour) != here else " "
            data += f"{there[0] - here[0]} {there[1] - here[1]}"
            if (size := size + len(data)) > MAX_PANEL_BYTES:
                return paths, False
            paths[colour].append(data)
            pens[colour] = here = there
    return paths, True


def _bands(entry: float, exit: float, band: int) -> Iterator[tuple[float, str]]:
    """How far along a line each colour lasts. The square of the speed changes evenly."""
    first, last = (min(int(speed / band + 1e-6), len(COLOURS) - 1) for speed in (entry, exit))
    for number in range(first, last, 1 if last > first else -1):
        edge = band * (number + (last > first))
        yield min(max((edge**2 - entry**2) / (exit**2 - entry**2), 0.0), 1.0), COLOURS[number]
    yield 1.0, COLOURS[last]


def _close_up(plain: Track, blended: Track, deviation: Deviation) -> Iterator[str]:
    size_mm = 20 * deviation.mm
    nearby = [
        _near(plain, deviation.plain_index, deviation.at, size_mm),
        _near(blended, deviation.blended_index, deviation.at, size_mm),
    ]
    # A Z hop shows only from the side.
    x, y, z = (max(each) - min(each) for each in zip(*nearby[0], strict=True))
    across, up = (0, 1) if z < deviation.mm else (int(y > x), 2)
    where = " ".join(f"{axis} {mm:.2f}" for axis, mm in zip("XYZ", deviation.at, strict=True))
    yield _text(0, 22, f"The largest deviation, at {where}", 18)
    yield _text(CLOSE_UP + MARGIN, 56, "The file's path")
    yield _text(CLOSE_UP + MARGIN, 80, "The blended path", colour=COLOURS[2])
    axes = f"{'XYZ'[across]} runs across, and {'XYZ'[up]} up."
    yield _text(CLOSE_UP + MARGIN, 104, f"The square is {size_mm:.2g} mm wide. {axes}")
    yield f'<g transform="translate(0 40)"><svg width="{CLOSE_UP}" height="{CLOSE_UP}">'
    for offsets, colour in zip(nearby, (INK, COLOURS[2]), strict=True):
        shares = ((0.5 + mm[across] / size_mm, 0.5 - mm[up] / size_mm) for mm in offsets)
        points = " ".join(f"{CLOSE_UP * x:.1f},{CLOSE_UP * y:.1f}" for x, y in shares)
        yield f'<polyline fill="none" stroke="{colour}" stroke-width="1.5" points="{points}"/>'
    yield f"</svg>{_frame(CLOSE_UP)}</g>"


def _near(track: Track, index: int, centre: Point, reach: float) -> list[list[float]]:
    """The track's way past the centre, as offsets from that, until it is out of reach."""

    def leaving(indices: range) -> Iterator[list[float]]:
        for number in indices[:CLOSE_UP_POINTS]:
            offset = [mm - middle for mm, middle in zip(track[number][:3], centre, strict=True)]
            yield offset
            if math.hypot(*offset) > reach:
                return

    before = list(leaving(range(index, -1, -1)))
    return [*reversed(before), *leaving(range(index + 1, len(track)))]
