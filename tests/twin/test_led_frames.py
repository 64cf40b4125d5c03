"""Each kind of layer gives the frames that the led_effect plugin gives, unless it is random."""

import json
import random
import subprocess
from dataclasses import asdict
from pathlib import Path

import pytest

from hotbed_motion.devices._led_effects.animations import ANIMATIONS
from hotbed_motion.devices._led_effects.colours import MIXES, Inputs, shown, spread
from hotbed_motion.devices._led_effects.indicators import INDICATORS
from hotbed_motion.devices._led_effects.syntax import Layers
from twin.hosts import checkout_and_python

KINDS = [*ANIMATIONS, *INDICATORS]
RANDOM = ("twinkle", "fire", "heaterfire")
ONE_STEP = 1 / 255


def layer(chance, kind, rates=(0.2, 0.5, 1, 2, 3), cutoffs=(0, 0.3, 0.5, 1, 2), mode="top"):
    if kind.startswith(("temperature", "heater")) and kind != "heatergauge":
        rates, cutoffs = (0, 20, 50), (0, 1) if kind == "heater" else (100, 250)
    elif kind in ("progress", "stepper", "heatergauge"):
        rates = cutoffs = (-1, 0, 1, 4)
    elif kind in ("comet", "chase", "gradient"):
        rates = (*rates, -0.5, -1, 0)
    colours = [
        tuple(chance.randrange(11) / 10 for _ in range(chance.choice([3, 4])))
        for _ in range(chance.randint(1, 4))
    ]
    return f"{kind} {chance.choice(rates)} {chance.choice(cutoffs)} {mode} {str(colours)[1:-1]}"


def readings(chance, count=60):
    return [
        Inputs(
            *(chance.uniform(15, 260), chance.choice([0, 210]), 210),
            *(chance.randrange(100), chance.randrange(101), chance.uniform(0, 100)),
            *(step // 9 % 2, step // 25),
        )
        for step in range(count)
    ]


def frames(text, leds, frame_rate, inputs):
    layers = Layers(text, leds, 1 / frame_rate)
    made = (spread(layers.frame(step, each), leds) for step, each in enumerate(inputs, 1))
    return [[level for colour in frame for level in shown(colour)] for frame in made]


@pytest.mark.peer
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in RANDOM] + ["blending"])
def test_frames_are_the_plugins(kind):
    chance, (checkout, python) = random.Random(kind), checkout_and_python("plugins")
    texts = [
        f"{layer(chance, 'gradient', mode=mode)}\n{layer(chance, 'static')}"
        if kind == "blending"
        else layer(chance, kind)
        for mode in [*MIXES] * 2
    ]
    # On one LED, the plugin leaves a pattern dark and a fast comet still.
    sizes = [3, 10, 25] + [1] * (kind not in ("pattern", "comet"))
    cases = [(t, chance.choice(sizes), chance.choice([10, 24]), readings(chance)) for t in texts]
    command = [python, Path(__file__).with_name("plugin_frames.py"), checkout]
    asked = json.dumps(cases, default=asdict).encode()
    answers = json.loads(subprocess.run(command, input=asked, stdout=subprocess.PIPE).stdout)
    judged = [(case, theirs) for case, theirs in zip(cases, answers, strict=True) if theirs]
    assert len(judged) > len(cases) / 2

    def agrees(case, theirs):
        pairs = zip(frames(*case), theirs, strict=True)
        return all(ours == pytest.approx(frame, abs=ONE_STEP) for ours, frame in pairs)

    assert [case[:3] for case, theirs in judged if not agrees(case, theirs)] == []


@pytest.mark.parametrize("kind", KINDS)
def test_odd_numbers_give_frames_or_a_clear_error(kind):
    chance, odd = random.Random(kind), (0, -1, -0.3, 1e-8, 0.01, 7, 1e6, -1e6)
    for _ in range(25):
        _, _, _, rest = layer(chance, kind, mode=chance.choice([*MIXES])).split(" ", 3)
        text = f"{kind} {chance.choice(odd)} {chance.choice(odd)} {rest}"
        leds = chance.randint(1, 5)
        try:
            Layers(text, leds, 1 / 24)
        except ValueError as error:
            assert kind in str(error), text
            continue
        for frame in frames(text, leds, chance.choice([1, 24, 60]), readings(chance, 5)):
            assert len(frame) == 4 * leds, text
