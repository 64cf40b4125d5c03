import pytest
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError

MACROS = """
[gcode_macro SAY]
variable_seen: {'a': (1, None)}
gcode:
  {% set _ = printer.heaters.available_heaters.append("x") %}
  M118 {params.WORD|default("none")} {seen.a[0]} {printer.toolhead.axis_maximum.x} {printer.no}
[gcode_macro G1]
rename_existing: G1.1
gcode:
  M117 moved {rawparams}
  G1.1 {rawparams}
"""
ENDLESS = {
    "{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}": "endless",
    "{'x' * 10**10}": "larger than",
    "{9**(9**9)}": "too large",
    "{% set n = namespace(s='x') %}"
    "{% for a in range(99) %}{% set n.s = n.s ~ n.s %}{% endfor %}": "larger than",
    "{% macro f() %}{f()}{% endmacro %}{f()}": "recursion",
    "{printer._machine.host}": "unsafe|attribute",
    "{action_respond_info.__globals__['copy_value']}": "unsafe",
    "{action_raise_error('my own words')}": "^my own words$",
}


async def test_a_macro_reads_parameters_variables_and_a_copy_of_the_status(tmp_path):
    async with open_bench(tmp_path, MACROS) as bench:
        assert await bench.run('say word="a b"') == "echo: a b 1 350.0"
        await bench.run("""SET_GCODE_VARIABLE MACRO=SAY VARIABLE=seen VALUE="{'a': [7]}" """)
        assert await bench.run("SAY") == "echo: none 7 350.0"
        assert "x" not in bench["heaters"]["available_heaters"]


async def test_a_macro_can_replace_a_move_in_a_printed_file(tmp_path):
    async with open_bench(tmp_path, MACROS) as bench:
        await bench.print("G28\nG1 X12 Z5 ; comment\n")
        await bench.print_state("complete")
        assert bench["display_status"]["message"] == "moved X12 Z5 ; comment"  # as in Klipper
        assert bench["toolhead"]["position"].x == 12


async def test_a_runaway_macro_fails_and_the_printer_stays_ready(tmp_path):
    macros = [f"[gcode_macro BAD_{n}]\ngcode: {text}" for n, text in enumerate(ENDLESS)]
    macros.append("[gcode_macro A]\ngcode: B\n[gcode_macro B]\ngcode: A")
    async with open_bench(tmp_path, "\n".join(macros)) as bench:
        for n, why in enumerate(ENDLESS.values()):
            with pytest.raises(CommandError, match=why):
                await bench.run(f"BAD_{n}")
        with pytest.raises(CommandError, match=r"printer\.cfg:\d+ macro A calls itself"):
            await bench.run("A")
        assert bench.driver.state == "ready"


async def test_mainsails_macros_pause_resume_and_cancel(tmp_path, shared):
    macros = (shared / "corpus/configs/voron24-a/mainsail.cfg").read_text()
    async with open_bench(tmp_path, macros) as bench:
        await bench.heat()
        await bench.print("G28\nG1 X20 Y20 Z5 F6000\nPAUSE\nG1 X30\nPAUSE\nG1 X40")
        await bench.print_state("paused")
        await bench.run("M400")
        assert bench["toolhead"]["position"][:3] == [345, 345, 7]
        await bench.driver.resume()
        await bench.print_state("paused")
        await bench.driver.cancel()
        await bench.print_state("cancelled")
        assert not [line for line in bench.console if line.startswith(("!!", "// Unknown"))]


def test_every_mistake_of_a_config_is_listed_with_its_line(tmp_path):
    errors, _ = problems(
        tmp_path,
        "[gcode_macro A]\nvariable_x: nope\ngcode:\n  G28\n\n  {% if %}\n"
        "[heater_fan two]\npin: PB5\n"
        "[heater_bde]\n"
        "[extruder]\nrotation_distnace: 3\n"
        "[gcode_macro G28]\ngcode:\n",
    )
    assert [error.split()[0] for error in errors] == ["2:", "6:", "8:", "9:", "11:", "12:"]
    assert "already used at" in errors[2]
    assert 'did you mean "heater_bed"' in errors[3]
    assert 'did you mean "rotation_distance"' in errors[4]
    assert "rename_existing" in errors[5]


def test_a_harmless_section_and_a_removed_option_are_warnings(tmp_path):
    errors, warnings = problems(tmp_path, "[display]\nx: 1\n[printer]\nmax_accel_to_decel: 4000")
    assert errors == []
    assert "screen stays dark" in warnings[0]
    assert "minimum_cruise_ratio: 0.2" in warnings[1]


def test_a_macro_may_have_the_name_of_a_command_whose_section_is_absent(tmp_path):
    bare = "[mcu]\nserial: x\n[printer]\nkinematics: none\nmax_velocity: 1\nmax_accel: 1"
    macros = "".join(f"[gcode_macro {name}]\ngcode:\n" for name in ("M73", "G17", "PAUSE", "M25"))
    assert problems(tmp_path, macros, config=bare) == [[], []]
    [error], _ = problems(tmp_path, f"{macros}[display_status]", config=bare)
    assert "M73 already exists" in error


async def test_a_macro_may_wrap_a_later_one_under_a_name_with_a_leading_zero(tmp_path):
    macros = (
        "[gcode_macro m3]\nrename_existing: M03\ngcode: M03\n"
        "[gcode_macro M3]\ngcode: M118 inner {printer.webhooks.state}"
    )
    async with open_bench(tmp_path, macros) as bench:
        assert await bench.run("M3") == "echo: inner ready"


async def test_a_number_that_would_overflow_later_is_refused(tmp_path):
    extra = f"[skew_correction]\n[save_variables]\nfilename: {tmp_path}/variables"
    async with open_bench(tmp_path, extra) as bench:
        for line in ("SET_SKEW XY=1e300,1,1", "SAVE_VARIABLE VARIABLE=a VALUE=1e999"):
            with pytest.raises(CommandError, match="must be a"):
                await bench.run(line)
        assert bench.driver.state == "ready"


async def test_a_macro_may_set_and_delete_items_by_their_methods(tmp_path):
    macro = (
        "[gcode_macro ITEMS]\ngcode:\n {% set _ = params.__setitem__('B', [1, 2]) %}"
        "{% set _ = params.__delitem__('A') %}{% set _ = params.B.__delitem__(0) %}M118 {params}"
    )
    async with open_bench(tmp_path, macro) as bench:
        assert await bench.run("ITEMS A=1") == "echo: {'B': [2]}"


async def test_a_macros_change_to_its_own_list_lasts_if_clients_can_be_sent_it(tmp_path):
    macro = (
        "[gcode_macro NOTE]\nvariable_notes: []\n"
        "gcode: {% set _ = notes.append(params.TEXT or printer) %}"
    )
    async with open_bench(tmp_path, macro) as bench:
        await bench.run("NOTE TEXT=a\nNOTE TEXT=b")
        with pytest.raises(CommandError, match="notes must be a Python literal"):
            await bench.run("NOTE")
        assert bench["gcode_macro NOTE"] == {"notes": ["a", "b"]}


async def test_a_macro_may_ask_after_the_menu_of_a_screen_that_stays_dark(tmp_path):
    extra = "[display]\n[gcode_macro ASK]\ngcode: M118 {printer.menu.running}"
    async with open_bench(tmp_path, extra) as bench:
        assert await bench.run("ASK") == "echo: False"


def test_an_absurd_step_is_a_mistake_of_the_config(tmp_path):
    [error], _ = problems(tmp_path, "[stepper_x]\nrotation_distance: 1e20")
    assert error.startswith("2: [stepper_x] a step of")
