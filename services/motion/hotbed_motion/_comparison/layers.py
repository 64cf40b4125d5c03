"""Finds the layers of a file that are worth a picture."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from hotbed_motion._comparison.track import Track

THINNEST_MM = 0.04
THICKEST_MM = 0.8  # a vase rises all the time, and is cut into bands of this height
STEEPEST_BED = 0.02
SPECK_MM = 1e-6  # of filament: less than any line takes, and more than rounding adds up to


class Stretch(NamedTuple):
    track: Track
    first: int
    last: int

    @property
    def seconds(self) -> float:
        return self.track[self.last].seconds - self.track[self.first].seconds


class Layer(NamedTuple):
    title: str
    plain: Stretch
    blended: Stretch


def chosen_layers(plain: Track, blended: Track) -> list[Layer]:
    """The layer that gains the most time, and the one in the middle of that ranking."""
    pairs = [(stretch, _same_on(blended, stretch)) for stretch in _layers(plain)]
    pairs.sort(key=lambda pair: pair[1].seconds - pair[0].seconds)
    if not pairs:
        whole = [Stretch(track, 0, len(track) - 1) for track in (plain, blended) if len(track)]
        return [Layer("The whole path", *whole)] if len(whole) == 2 else []
    titles = {len(pairs) // 2: "A typical layer", 0: "The layer that gains the most"}
    return [
        Layer(_title(title, pairs[rank][0]), *pairs[rank]) for rank, title in sorted(titles.items())
    ]


def _title(title: str, stretch: Stretch) -> str:
    first, last = (stretch.track[index].z for index in (stretch.first, stretch.last))
    if last - first > THICKEST_MM / 2:
        return f"{title.replace('layer', 'band')}, from Z {first:.2f} to {last:.2f}"
    return f"{title}, at Z {last:.2f}"


def _layers(track: Track) -> Iterator[Stretch]:
    """Each is from its first printed line to its last."""
    first = last = -1
    first_z = rise = 0.0  # the rise is since the last printed line
    is_level = True
    for index, ((x, y, z, _, _, laid), end) in enumerate(pairwise(track.rows())):
        up = end[2] - z
        if end[-1] <= laid:
            # Over a mesh, travels rise and fall with the bed, so only a steep one counts there.
            if is_level or abs(up) > STEEPEST_BED * math.dist((x, y), end[:2]):
                rise += up
            continue
        if first < 0 or abs(rise) >= THINNEST_MM or abs(z - first_z) > THICKEST_MM:
            if first >= 0:
                yield Stretch(track, first, last)
            first, first_z, is_level = index, z, True
        last, rise, is_level = index + 1, 0.0, is_level and abs(up) < 1e-9
    if first >= 0:
        yield Stretch(track, first, last)


def _same_on(other: Track, stretch: Stretch) -> Stretch:
    """Blending changes the path, but not how much filament each line takes."""

    def reaching(laid: float) -> int:
        return min(bisect_left(other, laid, key=attrgetter("laid")), len(other) - 1)

    first = max(reaching(stretch.track[stretch.first].laid + SPECK_MM) - 1, 0)
    return Stretch(other, first, max(first, reaching(stretch.track[stretch.last].laid - SPECK_MM)))
