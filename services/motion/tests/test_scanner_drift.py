"""A warm coil is corrected as its maker's plugin would correct it."""

import json
import subprocess
from itertools import product

import pytest

from harness.peers import peer
from hotbed_motion.machine._eddy.scanners.drift import (
    BeaconDrift,
    CartographerDrift,
    EarlyBeaconDrift,
)

pytestmark = pytest.mark.peer

FREE_HZ = 3e6
EARLY, TERMS = (-2.1e-5, -1.9e-10, 3.7e-16), (-2.1e-6, 0.35, 3e-4, -75)
LAWS = {
    "early beacon": (
        EarlyBeaconDrift(FREE_HZ, 28, EARLY),
        f"from extras.beacon import *; law = BeaconTempModelV0(1, *{EARLY}, {FREE_HZ}, 28)",
    ),
    "beacon": (
        BeaconDrift(FREE_HZ, 28, 1.2),
        "from extras.beacon import BeaconTempModelV1 as V;"
        f"law = V(1.2, V._tcc(1.2), V._tcfl(1.2), V._tctl(1.2), {FREE_HZ}, 28)",
    ),
    "scanner": (
        CartographerDrift(FREE_HZ, *TERMS),
        f"from extras.scanner import *; law = ScannerTempModel(*{TERMS}, {FREE_HZ}, 28)",
    ),
}
CASES = [*product([FREE_HZ * n for n in (1.005, 1.02, 1.05)], (20, 55, 90), (25, 60))]


@pytest.mark.parametrize("name", LAWS)
def test_a_law_of_drift_is_the_plugins(name):
    checkout = peer(f"KLIPPER_{name.split()[-1].upper()}", "a copy of Klipper with that plugin")
    ours, theirs = LAWS[name]
    script = f"{theirs}\nprint([float(law.compensate(*case)) for case in {CASES}])"
    python = peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")
    answer = subprocess.check_output([python, "-c", script], cwd=f"{checkout}/klippy")
    # At 2 mm from the bed, 10 Hz are about half a micrometre.
    assert [ours.moved(*case) for case in CASES] == pytest.approx(json.loads(answer), abs=10)
