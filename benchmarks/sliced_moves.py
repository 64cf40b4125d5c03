"""A sliced file's moves, read without hotbed, and written so that any host takes them."""

import math
import re
from typing import NamedTuple

CHORD_MM = 0.1  # the `resolution` of arcs
EXCERPT_MOVES = 1500
EXCERPT_S = 40.0  # at the feed rates

Point = tuple[float, ...]

_WORD = re.compile(r"([A-Z])\s*([-+]?(?:\d+\.?\d*|\.\d+))")
_ACCEL = re.compile(r"SET_VELOCITY_LIMIT.*\sACCEL=([\d.]+)")


class Move(NamedTuple):
    command: str
    start: Point
    end: Point
    centre: tuple[float, float]  # of an arc, from its start
    filament: float
    feed_rate: float
    accel: float | None  # None until the file sets one


def read(text: str) -> list[Move]:
    moves = []
    at, origin = dict.fromkeys("XYZE", 0.0), dict.fromkeys("XYZE", 0.0)
    is_relative = is_e_relative = False
    feed_rate, accel = 1500.0, None
    for line in text.upper().splitlines():
        line = line.partition(";")[0].strip()
        if found := _ACCEL.match(line):
            accel = float(found[1])
        if not _WORD.match(line):
            continue
        (letter, number), *rest = _WORD.findall(line)
        command, words = f"{letter}{float(number):g}", {key: float(value) for key, value in rest}
        if command in ("G90", "G91"):
            is_relative = command == "G91"
        elif command in ("M82", "M83"):
            is_e_relative = command == "M83"
        elif command == "G92":
            origin |= {axis: at[axis] - words[axis] for axis in at if axis in words}
        elif command == "M204":  # as Klipper reads it
            accel = words.get("S") or min(words.get("P", 0), words.get("T", 0)) or accel
        elif command in ("G0", "G1", "G2", "G3"):
            before, feed_rate = dict(at), words.get("F") or feed_rate
            for axis in at.keys() & words.keys():
                is_step = is_relative or (axis == "E" and is_e_relative)
                at[axis] = round(words[axis] + (at if is_step else origin)[axis], 6)
            centre = words.get("I", 0.0), words.get("J", 0.0)
            command = command if any(centre) else "G1"
            if at != before or command != "G1":
                start, end = (tuple(place[axis] for axis in "XYZ") for place in (before, at))
                filament = at["E"] - before["E"]
                moves.append(Move(command, start, end, centre, filament, feed_rate, accel))
    return moves


def gcode(moves: list[Move]) -> str:
    lines, accel = ["M83"], None
    for move in moves:
        if move.accel != accel:
            lines.append(f"M204 S{(accel := move.accel)}")
        words = "X{:f} Y{:f} Z{:f}".format(*move.end)
        if move.command != "G1":
            words += " I{:f} J{:f}".format(*move.centre)
        lines.append(f"{move.command} {words} E{move.filament:f} F{move.feed_rate:f}")
    return "\n".join(lines) + "\n"


def excerpt(moves: list[Move], share: float = 0.5) -> list[Move]:
    """It starts that far through the file."""
    chosen, seconds = [], 0.0
    for move in moves[int(share * len(moves)) :][:EXCERPT_MOVES]:
        chosen.append(move)
        seconds += 60 * math.dist(move.start, move.end) / move.feed_rate
        if seconds > EXCERPT_S:
            break
    return chosen


def path(moves: list[Move]) -> list[Point]:
    points = [moves[0].start]
    for move in moves:
        points += [move.end] if move.command == "G1" else _chord_ends(move)
    return points


def _chord_ends(arc: Move) -> list[Point]:
    centre = complex(*arc.start[:2]) + complex(*arc.centre)
    first, last = (complex(*point[:2]) - centre for point in (arc.start, arc.end))
    sense, ratio = 1 if arc.command == "G3" else -1, last / first
    turn = (sense * math.atan2(ratio.imag, ratio.real)) % math.tau if last != first else math.tau
    rise = arc.end[2] - arc.start[2]
    count = max(1, int(math.hypot(abs(first) * turn, rise) / CHORD_MM))
    points: list[Point] = []
    for share in (n / count for n in range(1, count)):
        angle = sense * turn * share
        place = centre + first * complex(math.cos(angle), math.sin(angle))
        points.append((place.real, place.imag, arc.start[2] + rise * share))
    return [*points, arc.end]
