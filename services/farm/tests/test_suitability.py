"""Preflight by metadata alone. The names of models are as the slicers' own profiles have them."""

import pytest

from hotbed_farm._printer_models import kinship
from hotbed_farm._suitability import judge
from hotbed_proto.preflight import _AskSuitability
from hotbed_proto.records import PrinterRecord

FILE = {
    "printer_model": "MK4S",
    "bed_size": [250, 210],
    "reach": [200, 150],
    "object_height": 100,
    "nozzle_diameter": 0.4,
    "filament_type": "PETG",
    "estimated_time": 3600,
}
PRINTER = {"model": "MK4S", "volume": (250, 210, 220), "nozzle": 0.4, "materials": ["PLA", "PETG"]}


def check(file=FILE, printer=PRINTER, **record):
    return judge(file, _AskSuitability("0" * 64, **printer), PrinterRecord("p", **record))


@pytest.mark.parametrize(
    ("file", "printer", "expected"),
    [
        ("Bambu Lab X1 Carbon", "X1C", "same"),
        ("Bambu Lab X1 Carbon", "Bambu Lab P1S", "related"),
        ("Bambu Lab A1", "A1 mini", "other"),
        ("Bambu Lab P1S", "Generic RepRap Printer", "other"),
        ("Creality Ender-3", "P1S", "other"),
        ("Bambu Lab Z9", "Bambu Lab P1S", "unknown"),
        ("Bambu Lab P1S", "Bambu Lab", "unknown"),
        ("MK4IS", "Original Prusa MK4", "same"),
        ("MK4SMMU3", "MK4", "related"),
        ("XL2IS", "Prusa MINI", "other"),
        ("MK3S", "Original Prusa i3 MK3S+", "same"),
        ("MK3.5", "MK3S", "other"),
        ("Creality Ender-3", "creality ender 3", "same"),
        ("Voron_v2_300", "Duet 3 MB6HC", "unknown"),
    ],
)
def test_models_are_known_by_any_of_their_names(file, printer, expected):
    assert kinship(file, printer) == expected


def test_a_file_that_suits_is_clean_and_its_moves_are_said_to_be_unchecked():
    found = check()
    assert (found.clean, found.rehearsed, found.estimate.total) == (True, False, 3600)
    assert found.unchecked.endswith("moves and commands were not checked")


@pytest.mark.parametrize(
    ("change", "kind", "blocks"),
    [
        ({"printer_model": "XL"}, "bad_command", True),
        ({"printer_model": "MK4"}, "bad_command", False),
        ({"reach": [200, 230]}, "out_of_range", True),
        ({"object_height": 230}, "out_of_range", True),
        ({"bed_size": [360, 360]}, "out_of_range", False),
        ({"bed_size": [360, 360], "reach": None}, "out_of_range", True),
        ({"nozzle_diameter": 0.6}, "wrong_nozzle", False),
        ({"filament_type": "ASA"}, "wrong_material", False),
    ],
)
def test_each_misfit_is_found(change, kind, blocks):
    found = check(FILE | change)
    assert [each.kind for each in found.findings] == [kind]
    assert (found.blocked, found.clean) == (blocks, False)


@pytest.mark.parametrize(
    ("model", "driver", "verdict"),
    [
        ("Bambu Lab X1 Carbon", "duet", [True]),
        ("Bambu Lab X1 Carbon", "prusalink", [True]),
        ("Bambu Lab X1 Carbon", "octoprint", [True]),
        ("Bambu Lab X1 Carbon", "bambu", []),
        ("MK4S", "bambu", [True]),
        ("MK4S", "duet", [False]),
        ("MK4S", "octoprint", []),
        ("MK4S", "prusalink", []),
        ("Creality Ender-6", "prusalink", [False]),
        ("Voron_v2_300", "duet", []),
    ],
)
def test_a_printer_that_names_no_model_is_judged_by_its_make(model, driver, verdict):
    found = check({"printer_model": model}, {"driver": driver})
    assert [each.certain for each in found.findings] == verdict


def test_the_record_speaks_for_a_printer_that_says_nothing():
    found = check(printer={}, nozzle=0.6, material="PLA")
    assert [each.kind for each in found.findings] == ["wrong_nozzle", "wrong_material"]


@pytest.mark.parametrize(("file", "printer"), [({}, PRINTER), (FILE, {})])
def test_whatever_one_side_does_not_say_is_named_as_unchecked(file, printer):
    found = check(file, printer)
    assert not found.findings
    for what in ("model", "bed", "height", "nozzle", "material"):
        assert f"nor the {what} (" in found.unchecked
