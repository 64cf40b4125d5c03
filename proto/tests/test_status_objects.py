from hotbed_proto.preflight import PrintEstimate, estimate_of
from hotbed_proto.printer import Availability, availability_of
from hotbed_proto.status_objects import Heater, PrintStats


def test_a_field_that_is_missing_or_null_has_its_default():
    stats = PrintStats({"print_stats": {"state": "paused", "filename": None}})
    assert (stats.state, stats.filename, stats.filament_used) == ("paused", "", 0)


def test_an_object_that_the_printer_lacks_is_false():
    status = {"heater_bed": {"target": 60}}
    assert Heater(status, "heater_bed").target == 60
    assert not Heater(status, "extruder")
    assert not Heater(status, None)


def test_fields_and_values_from_a_newer_node_are_no_error():
    status = {
        "availability": {"takes_job": False, "reason": "new", "extra": 1},
        "print_estimate": {"remaining": 5, "extra": 1},
    }
    assert availability_of(status) == Availability(False, "new")
    assert estimate_of(status) == PrintEstimate(remaining=5)
    assert availability_of({}) is None
