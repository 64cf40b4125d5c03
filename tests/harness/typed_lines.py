"""Seeded lines of G-code, with the slips that people make when they type and paste."""

import random

CLASSIC = {
    **dict.fromkeys(("G0", "G1"), "XYZF"),
    "G92": "XYZE",
    "M220": "S",
    "M221": "S",
    "M204": "SPT",
    "G90": "",
    "M83": "",
    "M82": "",
    "M117": "ST",
    "M118": "S",
    "M900": "KS",
}
NAMED = {"SHOW": ("A", "b", "MSG"), "SET_GCODE_OFFSET": ("X", "Z_ADJUST", "MOVE")}
ODD_NUMBERS = (
    *("", "+7", "007", "7.", ".5", "1,5", "1.2.3", "1e1", "1E+1", "10a", "10mm", "1 0", "--1"),
    *(
        "inf",
        "nan",
        "-",
        "=5",
        " 5",
        "5%",
        "0x10",
        "1_0",
        "\uff15",
        "{x}",
        "[x]",
        "5°",
        "true",
        "2",
    ),
)
ODD_VALUES = (
    '"a b"',
    "'a b'",
    "a b",
    "it's",
    '"open',
    "a\\ b",
    "a\\",
    "a#b",
    "a;b",
    '"a;b"',
    "a=b",
)
ODD_ENDINGS = (
    *(" ; X9", ";", " # X9", " (X9)", " (note)", "*71", " *71", "*71 Y9", "*", " ", "\t", " 5"),
    *(" X", " XY3", " G90", " N5", " _", ' "', " // note", "\xa0", " ; caf\xe9", " é", " ß1"),
)
ODD_STARTS = (" ", "\t", "N12 ", "N12", "n1 ", "N ", "N-1 ", "N1.5 ", "/", "% ", "(a) ", "> ", "5 ")


def typed_lines(seed, count):
    """`SHOW` and `M900` are for macros that show their parameters."""
    chance = random.Random(seed)
    return [_line(chance) for _ in range(count)]


def _line(chance):
    def slip(usual, odd, share=0.1):
        return chance.choice(odd) if chance.random() < share else usual

    def number():
        return slip(str(round(chance.uniform(1, 90), chance.choice((None, 1, 3)))), ODD_NUMBERS)

    if chance.random() < 0.7:
        name, letters = chance.choice(list(CLASSIC.items()) + [("G1", "XYZF")] * 6)
        name = slip(name, (f"{name[0]}0{name[1:]}", f"{name[0]} {name[1:]}", f"{name}.0"), 0.04)
        picked = chance.choices(letters, k=chance.randint(0, 3)) if letters else ()
        words = [slip(letter, ("",), 0.04) + number() for letter in picked]
    else:
        name, keys = chance.choice(list(NAMED.items()))
        words = [
            key + slip("=", (" = ", " ", ":", "= ", "==")) + slip(number(), ODD_VALUES, 0.2)
            for key in chance.choices(keys, k=chance.randint(0, 3))
        ]
        words = [word[:6] if word.startswith("MOVE=") else word for word in words]
    gap = slip(" ", ("", "  ", "\t", "\xa0", ", "), 0.2)
    line = slip("", ODD_STARTS, 0.15) + gap.join([name, *words]) + slip("", ODD_ENDINGS, 0.3)
    return slip(line, (line.lower(), line.title()), 0.2)
