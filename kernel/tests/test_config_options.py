from typing import Literal

import pytest

from hotbed_kernel.config.options import Options, Pin, read_options, unknown_options
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.reader import read_config
from hotbed_kernel.values import Fraction, Point


class Sample(Options, kw_only=True, frozen=True):
    pin: Pin
    max_power: Fraction = 1.0
    mode: Literal["pid", "watermark"] = "pid"
    count: int | None = None
    inverted: bool = False
    points: tuple[Point, ...] = ()


def section_of(text):
    class OneFile:
        def read(self, path, limit):
            return f"[fan]\n{text}".encode()

    return read_config("p.cfg", OneFile()).sections["fan"]


def test_options_are_typed_and_settings_have_the_defaults():
    section = section_of("PIN: !PA0\nmode: Watermark\ninverted: yes\npoints:\n 1,2\n\n 3, 4")
    options = read_options(section, Sample)
    assert (options.pin, str(options.pin.where), options.count) == ("!PA0", "p.cfg:2", None)
    assert section.settings == {
        "pin": "!PA0",
        "max_power": 1.0,
        "mode": "watermark",
        "inverted": True,
        "points": [[1, 2], [3, 4]],
    }


def test_all_mistakes_of_a_section_are_listed_at_once():
    section = section_of("max_power: 1.5\nmode: bang\ncount: 1.5\ninverted: maybe\npoints: 1, nan")
    with pytest.raises(ConfigError) as caught:
        read_options(section, Sample)
    assert str(caught.value).splitlines() == [
        'p.cfg:1 [fan] option "pin" is missing',
        "p.cfg:2 [fan] max_power must be at most 1, not 1.5",
        'p.cfg:3 [fan] mode is "bang", but must be one of: pid, watermark',
        'p.cfg:4 [fan] count must be a whole number, not "1.5"',
        'p.cfg:5 [fan] inverted must be True or False (1 or 0), not "maybe"',
        'p.cfg:6 [fan] points must be a number, not "nan"',
    ]


def test_a_misspelt_option_gets_a_suggestion():
    section = section_of("pin: PA0\nmax_pwoer: 1")
    read_options(section, Sample)
    [problem] = unknown_options(section)
    assert str(problem) == 'p.cfg:3 [fan] unknown option "max_pwoer"; did you mean "max_power"?'
