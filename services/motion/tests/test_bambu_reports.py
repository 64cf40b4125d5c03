"""What a Bambu's reports add up to, and which slots a plate gets."""

import pytest
from hypothesis import given, settings, strategies as st
from remote_bench import project_file

from harness.bambu_printer import tray
from hotbed_motion.drivers.network._bambu.filaments import Filament, feeds, filaments_of
from hotbed_motion.drivers.network._bambu.models import model_of
from hotbed_motion.drivers.network._bambu.state import KEPT, PrinterState
from hotbed_motion.drivers.network._faults import RemoteError
from hotbed_motion.drivers.network._report import Slot

SLOTS = [Slot(0), Slot(1, "PLA", "000000"), Slot(6, "PLA", "FF0000"), Slot(128, "PA", "FFFFFF")]


def after(*reports):
    state = PrinterState()
    for report in reports:
        state.take(report)
    return state


def trays(*listed, unit=0, **more):
    return {"ams": {"ams": [{"id": str(unit), "tray": list(listed)}], **more}}


def test_a_partial_report_changes_only_the_trays_that_it_names():
    whole = trays(tray(0, "PLA", "112233"), tray(1, "ABS", "445566"), tray(2, "TPU", "778899"))
    tagged = {"id": "0", "remain": 40, "tag_uid": "A1B2C3D400000100"}
    state = after(whole, trays(tagged, {"id": "2"}), trays(tray(3, "PC", "000000"), unit=1))
    state.take({"ams": {"tray_now": "1"}})
    assert state.slots() == (
        Slot(0, "PLA", "112233", 0.4),
        Slot(1, "ABS", "445566", is_active=True),
        Slot(2),
        Slot(7, "PC", "000000"),
    )
    state.take({"ams": {"ams_exist_bits": "1", "tray_exist_bits": "2"}})
    assert [slot.material for slot in state.slots()] == ["", "ABS", ""]


@pytest.mark.parametrize("order", [1, -1])
def test_our_job_has_our_name_whether_that_or_its_state_comes_first(order):
    state = after({"gcode_state": "FINISH", "subtask_name": "old", "mc_percent": 100})
    state.expect("new", "Metadata/plate_1.gcode")
    seen = set()
    for report in [{"subtask_name": "new"}, {"gcode_state": "PREPARE"}][::order]:
        state.take(report)
        job = state.report().job
        seen.add((job.name, job.state, job.progress))
    assert seen - {("old", "completed", 1)} == {("new", "printing", 0)}


@pytest.mark.parametrize(
    ("error", "ending", "words"),
    [(0x0300400C, "cancelled", ""), (0x07008011, "error", "0700-8011")],
)
def test_a_failed_print_keeps_the_error_that_the_printer_clears(error, ending, words):
    running = {"gcode_state": "RUNNING", "subtask_name": "cube"}
    state = after(running, {"print_error": error}, {"gcode_state": "FAILED", "print_error": 0})
    job = state.report().job
    assert job.state == ending and words in job.message


@pytest.mark.parametrize(
    "sign", [{"fun": "3EC1AFFF9CFF"}, {"hms": [{"attr": 0x05000500, "code": 0x00010007}]}]
)
def test_developer_mode_shows_in_a_report_and_ends_no_running_print(sign):
    state = after({"gcode_state": "RUNNING", **sign})
    assert state.report().state == "ready"
    state.take({"gcode_state": "FINISH"})
    assert state.report().state == "error"
    state.take({"fun": "3EC18FFF9CFF", "hms": []})
    assert state.report().state == "ready"


INNER = st.sampled_from(["id", "ams", "tray", "tray_type", "remain", "attr", "code", "tag_uid"])
WORDS = st.sampled_from(["RUNNING", "FAILED", "PAUSE", "0", "1", "nan", "1e999", "", "ff"])
VALUES = st.recursive(
    st.none() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(INNER, inner, max_size=4),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.dictionaries(st.sampled_from(sorted(KEPT)), VALUES, max_size=5), max_size=4))
def test_any_reports_give_fractions_that_are_fractions(reports):
    report = after({"gcode_state": "RUNNING"}, *reports).report()
    fractions = [report.fan, report.job and report.job.progress]
    assert all(0 <= each <= 1 for each in fractions if each is not None)


def test_each_filament_gets_its_material_in_the_closest_colour(tmp_path):
    plates = [[], [(2, "PLA", "AA2020"), (3, "PLA", "EE0000"), (5, "PA", "000000")]]
    fields = feeds(filaments_of(project_file(tmp_path, plates).path, 2), SLOTS, None)
    assert fields["ams_mapping"] == [-1, 1, 6, -1, 128]
    places = [(each["ams_id"], each["slot_id"]) for each in fields["ams_mapping2"]]
    assert places == [(255, 255), (0, 1), (1, 2), (255, 255), (128, 0)]


@pytest.mark.parametrize("slots", [[], [Slot(254)], [*SLOTS, Slot(254, "ABS")]])
def test_the_spool_holder_feeds_what_no_ams_has(slots):
    fields = feeds([Filament(1, "ABS")], slots, None)
    assert (fields["use_ams"], fields["ams_mapping2"]) == (False, [{"ams_id": 255, "slot_id": 0}])


@pytest.mark.parametrize(
    ("materials", "chosen", "words"),
    [
        (["ABS"], None, "No slot is left with ABS .* It has PLA in 1, PLA in 6, PA in 128"),
        (["PA", "PA"], None, "No slot is left with PA for filament 2"),
        (["PLA"], [0], "Slot 0 is empty"),
        (["PLA"], [9], "no slot 9"),
        (["PLA", "PLA"], [1], "2 filaments, and 1 slots"),
    ],
)
def test_a_plate_that_the_slots_cannot_feed_is_refused(materials, chosen, words):
    with pytest.raises(RemoteError, match=words):
        feeds([Filament(*each) for each in enumerate(materials, 1)], SLOTS, chosen)


@pytest.mark.parametrize(
    ("serial", "limits"), [("03W", (320, 110)), ("22E", (300, 110)), ("030", (300, 80))]
)
def test_a_models_limits_are_bambu_studios(serial, limits):
    model = model_of(f"{serial}00A123456789", "")
    assert (model.nozzle_celsius, model.bed_celsius) == limits
