"""Shapers with parameters leave as little vibration as they promise."""

import cmath
import math
from random import Random

import pytest

from hotbed_kernel.planning.settings import Shaper
from hotbed_kernel.planning.shapers import impulses


def vibration(shaper, hz):
    """What remains of a spring's ringing, as a share of that after a single impulse."""
    damping, pairs = shaper.damping_ratio, impulses(shaper)
    pole = math.tau * hz * complex(-damping, math.sqrt(1 - damping**2))
    return abs(sum(weight * cmath.exp(pole * (pairs[-1][1] - delay)) for weight, delay in pairs))


def test_every_mzv_cancels_its_frequency():
    random = Random(19)
    for _ in range(100):
        n, tau = random.randint(3, 10), random.uniform(1, 2)
        shaper = Shaper(f"mzv(n={n}, tau={tau:.3f})", 40, random.uniform(0, 0.5))
        assert len(impulses(shaper)) == n
        assert vibration(shaper, 40) < 1e-9


@pytest.mark.parametrize("v_tol", [0.01, 0.05, 0.1])
def test_ei_leaves_its_tolerance_at_its_frequency(v_tol):
    assert vibration(Shaper(f"ei({v_tol})", 40, 0.1), 40) == pytest.approx(v_tol, abs=0.01)


@pytest.mark.parametrize(("plain", "spelt_out"), [("mzv", "mzv(3,.75)"), ("ei", "ei (v_tol=0.05)")])
def test_the_usual_parameters_give_the_plain_shaper(plain, spelt_out):
    pairs = zip(impulses(Shaper(plain, 50)), impulses(Shaper(spelt_out, 50)), strict=True)
    assert all(ours == pytest.approx(usual, abs=1e-7) for usual, ours in pairs)


@pytest.mark.parametrize(
    "text",
    [
        *("mzv(11)", "mzv(3.5)", "mzv(3,1)", "mzv(3,0.1)", "mzv(4,t=1)", "mzv(n=4,n=5)", "mzv(4"),
        *("mzv(x=1)", "mzv(4,,1)", "mzv(-4)", "ei(0.1,0.1)", "ei(0.9)", "zvd(2)", "ei(1e-2)"),
    ],
)
def test_parameters_that_make_no_shaper_are_refused(text):
    with pytest.raises(ValueError, match=text[:2]):
        impulses(Shaper(text, 0))
