"""Both hosts draw the same screens and menus, which others have written, on the same controller."""

import random
import re
from pathlib import Path

import pytest

from harness.peers import peer
from twin import hosts
from twin.comparing import differences
from twin.playing import play
from twin.scenarios import Scenario

pytestmark = [pytest.mark.peer, pytest.mark.timeout(600)]
WIRING = {
    "st7920": "cs_pin: PE0\nsclk_pin: PE1\nsid_pin: PE2",
    "hd44780": "rs_pin: PE0\ne_pin: PE1\nd4_pin: PE2\nd5_pin: PE3\nd6_pin: PE4\nd7_pin: PE5",
}
# The hosts' sensors and clocks are not in step, so the templates are given steady values.
STEADY = {
    r"[\w.]+(\[[^]]*\])?\.temperature\b": "(23.4)",
    r"printer\.(idle_timeout\.printing_time|toolhead\.estimated_print_time)": "(4321.0)",
    r"printer\.display_status\.progress": "printer.fan.speed",
    "~degrees~": "C",  # each host has its own picture of it
}
CHANGES = ("G1 X20 Y30 Z4", "M106 S100", "M220 S85", "M140 S15", "M117 Two words", "M117")


def klippers(name):
    return Path(peer("KLIPPER", "a checkout of Klipper"), "klippy/extras/display", name).read_text()


async def judge(lcd_type, options, sections, script, **more):
    sections = "".join(re.findall(r"(?m)^\[(?:display_\w+|menu) .*\n(?:(?!\[).*\n)*", sections))
    for pattern, value in STEADY.items():
        sections = re.sub(pattern, value, sections)
    config = f"[display]\nlcd_type: {lcd_type}\n{WIRING[lcd_type]}\n{options}\n{sections}"
    scenario = Scenario(script, config=config, **more)
    theirs, ours = [await play(scenario, host) for host in (hosts.klipper, hosts.hotbed)]
    assert len({seen.get("screen/pixels") for seen in theirs}) > 3
    if found := differences(scenario, theirs, ours):
        pytest.fail("\n".join(found), pytrace=False)


@pytest.mark.parametrize(
    ("lcd_type", "group", "owners_file"),
    [
        ("st7920", "_default_16x4", None),
        ("st7920", "_multiextruder_16x4", None),
        ("hd44780", "_default_20x4", None),
        ("st7920", "__voron_display", "switchwire-a/lcd_tweaks.cfg"),
    ],
)
async def test_a_status_screen_has_the_same_pixels(shared, lcd_type, group, owners_file):
    sections = klippers("display.cfg")
    if owners_file:
        sections += (shared / "corpus/configs" / owners_file).read_text() + "\n"
    script = "@screen display\nG28\n" + "".join(f"{line}\n@screen display\n" for line in CHANGES)
    # Klipper keeps a moving glyph as a character, so only the pixels are alike.
    await judge(
        lcd_type,
        f"display_group: {group}",
        sections,
        script,
        only=["status/menu/*"],
        ignored=["screen/text"],
    )


@pytest.mark.parametrize("seed", range(3))
async def test_a_walk_through_klippers_menu_shows_and_does_the_same(seed):
    sections = klippers("display.cfg") + klippers("menu.cfg").replace("__main", "theirs")
    # These restart the host, take long, or run heaters that the hosts control differently.
    # With the motors off, moves would be refused, which only hotbed tells on the screen.
    sections = re.sub(
        r"theirs (__setup|__temp|__filament|__control __disable)", r"elsewhere \1", sections
    )
    rng, script = random.Random(seed), "G28\n@hand press\n"
    for _ in range(20):
        script += f"@hand turn detents={rng.choice([-2, 1, 1, 2, 3, 5])}\n@hand press\n"
    options = "encoder_pins: ^PD0, ^PD1\nclick_pin: ^!PD2\nmenu_root: theirs"
    await judge("hd44780", options, sections, script, only=["status/menu/*", "status/gcode_move/*"])
