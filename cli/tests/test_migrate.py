"""What `hotbed migrate` reads from a folder, and how it adds that to hotbed.toml."""

import json
import sqlite3
import tomllib
from contextlib import closing

import pytest
from hypothesis import given, strategies as st

from harness.old_folders import fingerprint
from hotbed.commands._migrate import moonraker_conf, octoprint, printer_data, reading, run
from hotbed.commands._migrate.marks import Ledger
from hotbed.commands._migrate.plan import Plan
from hotbed.commands._migrate.settings_file import SettingsFile
from hotbed_proto.errors import Invalid
from hotbed_sim import standard_config

CONF = """\
[include parts/*.conf]
[authorization]
trusted_clients:
    127.0.0.0/8  # this computer
    printer.example
[power Mains plug]
type: tasmota
address: plug.example/
password: {secrets.plug.password}
bound_services:
  klipper
  crowsnest
initial_state: False
locked_while_printing: Yes
[power old]
type: tplink_smartplug
[power typo]
type: gpio
pin: banana
[mqtt]
address = broker.example
instance_name: my_printer
status_objects:
  webhooks
  extruder=target,power
[sensor meter]
type: mqtt
state_topic: meter
parameter_power:
  units=W
state_response_template:
  {set_result("power", payload|float * secrets['plug'].scale)}
[wled strip]
"""
NOTIFIER = """\
[notifier phone]
url: json://phone.example/{secrets.plug.password}
events: complete, error
body: Print \\#1 at 60 °C ; a comment
[notifier lost]
url: json://phone.example/{secrets.gone.token}
events: *
"""
OWN = "# Mine.\n[gateway]  # for the house\nhost = '0.0.0.0'   # everywhere\n\n# The end.\n"


def write(folder, files, encode=str.encode):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(encode(text))
    return folder


def moonrakers(tmp_path, printer="voron", conf=CONF, encode=str.encode):
    secrets = json.dumps({"plug": {"password": "hunter2", "scale": 2}})
    files = {
        "config/moonraker.conf": conf,
        "config/parts/a.conf": NOTIFIER,
        "moonraker.secrets": secrets,
    }
    folder = write(tmp_path / "printer_data", files, encode)
    return printer_data.read(folder, printer, tmp_path / "data", "klippy:/nowhere")


def add(tmp_path, plan, ledger):
    settings = SettingsFile(tmp_path / "data")
    for entry in plan.settings:
        settings.add(entry, plan, ledger)
    settings.save()
    return (tmp_path / "data/hotbed.toml").read_text()


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.rstrip().encode("latin-1"),
    ],
)
def test_moonrakers_sections_become_settings_beside_the_owners_comments(tmp_path, encode):
    write(tmp_path, {"data/hotbed.toml": OWN})
    plan = moonrakers(tmp_path, encode=encode)
    text = add(tmp_path, plan, Ledger({}))
    assert text.startswith(OWN)
    tables = tomllib.loads(text)
    assert tables["gateway"] == {"host": "0.0.0.0"}
    assert tables["power"]["voron"] == {
        "Mains plug": {
            "type": "tasmota",
            "address": "plug.example",
            "password": "hunter2",
            "restart_klipper_when_powered": True,
            "initial_state": "off",
            "locked_while_printing": True,
        }
    }
    assert tables["notifiers"] == {
        "phone": {
            "url": "json://phone.example/hunter2",
            "events": ["complete", "error"],
            "body": "Print #1 at 60 °C",
            "printers": ["voron"],
        }
    }
    assert tables["mqtt"] == {
        "address": "broker.example",
        "instance_names": {"voron": "my_printer"},
        "status_objects": {"webhooks": [], "extruder": ["target", "power"]},
        "printers": ["voron"],
    }
    meter = tables["sensors"]["meter"]
    assert meter["state_response_template"] == '{set_result("power", payload|float * 2)}'
    assert meter["parameter_power"] == {"units": "W"}
    left = "\n".join(plan.left)
    for lost in ("crowsnest", "tplink", "[power typo]", "[wled strip]", "lost", "printer.example"):
        assert lost in left
    assert "hunter2" not in left
    assert [offer.flag for offer in plan.offers] == ["trust-broker", "trust-networks"]


def test_another_run_follows_the_source_but_never_undoes_the_owner(tmp_path):
    ledger = Ledger({})
    text = add(tmp_path, moonrakers(tmp_path), ledger)
    assert add(tmp_path, moonrakers(tmp_path), ledger) == text
    text = text.replace("plug.example", "mine.example").replace("[sensors.meter", "[sensors.mine")
    write(tmp_path, {"data/hotbed.toml": text.replace("[mqtt]", "[mqtt]\n# Kept.")})
    conf = CONF.replace("plug.example", "new.example").replace("broker.example", "new.example")
    plan = moonrakers(tmp_path, conf=conf)
    tables = tomllib.loads(text := add(tmp_path, plan, ledger))
    assert tables["power"]["voron"]["Mains plug"]["address"] == "mine.example"
    assert any(line.startswith("[power.voron.Mains plug]") for line in plan.left)
    assert list(tables["sensors"]) == ["mine"]
    assert tables["mqtt"]["address"] == "new.example"
    assert "# Kept." in text


def test_a_second_printer_shares_only_the_same_server(tmp_path):
    add(tmp_path, moonrakers(tmp_path), Ledger({}))
    add(tmp_path, moonrakers(tmp_path, "ender", CONF.replace("my_printer", "two")), Ledger({}))
    third = moonrakers(tmp_path, "prusa", CONF.replace("broker.example", "other.example"))
    tables = tomllib.loads(add(tmp_path, third, Ledger({})))
    assert tables["mqtt"]["instance_names"] == {"voron": "my_printer", "ender": "two"}
    assert (
        tables["mqtt"]["printers"] == tables["sensors"]["meter"]["printers"] == ["voron", "ender"]
    )
    assert tables["notifiers"]["phone"]["printers"] == ["voron", "ender", "prusa"]
    assert any(line.startswith("[mqtt]") for line in third.left)


def test_check_chooses_the_driver_and_a_dry_run_writes_nothing(tmp_path, capsys):
    config = standard_config(tmp_path / "mcu") + "\n[gcode_shell_command hi]\ncommand: true\n"
    answers = dict.fromkeys(("allow-shell-commands", "trust-networks", "trust-broker"))
    for more, driver in (("", "klipper:{}/config/printer.cfg"), ("[AFC]", "klippy:{}/comms/")):
        folder = write(tmp_path / "printer_data", {"config/printer.cfg": config + more})
        before = fingerprint(tmp_path)
        run.migrate(folder, "voron", tmp_path / "data", "", answers, is_dry=True)
        told = capsys.readouterr().out
        assert driver.format(folder) in told
        assert ("--allow-shell-commands" in told) == (not more)
        assert "under [node]" not in told
        assert fingerprint(tmp_path) == before
    write(tmp_path, {"data/hotbed.toml": "[printers.voron]\ndriver = 'klippy:/mine'"})
    run.migrate(folder, "voron", tmp_path / "data", "", answers, is_dry=True)
    assert "The driver is klippy:/mine" in capsys.readouterr().out
    with pytest.raises(Invalid, match="must not lie in"):
        run.migrate(folder, "voron", folder / "data", "", answers, is_dry=False)
    with pytest.raises(Invalid, match="neither"):
        run.migrate(folder / "config", "voron", tmp_path / "data", "", answers, is_dry=False)


def test_a_database_that_is_in_use_is_read_with_its_log_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db", isolation_level=None)) as writer:
        writer.executescript(
            "PRAGMA journal_mode=WAL; CREATE TABLE t (n); INSERT INTO t VALUES (7)"
        )
        before = fingerprint(tmp_path)
        with reading.copy_of_database(tmp_path / "a.db") as copy:
            assert copy.execute("SELECT n FROM t").fetchone()[0] == 7
        assert fingerprint(tmp_path) == before


def test_what_is_damaged_is_listed_and_the_rest_comes(tmp_path):
    write(tmp_path / "printer_data", {"database/moonraker-sql.db": "junk" * 100})
    plan = moonrakers(tmp_path, conf=f"[include moonraker.conf]\n[include gone.conf]\n?\n{CONF}")
    left = "\n".join(plan.left)
    for cause in ("not a database", "included twice", "gone.conf", "moonraker.conf:3"):
        assert cause in left
    assert len(plan.settings) == 4


@given(st.text("[]:=#; \\\t\nab", max_size=60))
def test_any_text_is_read_as_a_config(tmp_path_factory, text):
    file = tmp_path_factory.getbasetemp() / "any.conf"
    file.write_text(f"{text}\n[last]\nkey: value")
    assert moonraker_conf.read_sections(file, Plan("p", ""))["last"] == {"key": "value"}


def octoprints(tmp_path, files):
    folder = write(tmp_path / "octoprint", {"config.yaml": "{}", "uploads/a.gcode": ""} | files)
    return octoprint.read(folder, "ender", tmp_path / "data", "")


def test_octoprints_port_bed_camera_and_users(tmp_path):
    config = """
serial: {port: /dev/ttyUSB7, baudrate: 250000, alwaysSendChecksum: true}
accessControl: {salt: NaCl, autologinLocal: true, autologinAs: bo, localNetworks: [10.0.0.0/8]}
plugins: {classicwebcam: {stream: '/webcam/?action=stream', flipH: true}, octolapse: {}}
"""
    users = """
_version: 2
bo: {password: abcd, active: true, groups: [users], roles: [user, admin]}
cy: {password: abcd, active: false, groups: [admins]}
"""
    profile = "{name: Kossel, heatedBed: false, volume: {formFactor: circular, width: 180}}"
    files = {
        "config.yaml": config,
        "users.yaml": users,
        "printerProfiles/_default.profile": profile,
    }
    plan = octoprints(tmp_path, files)
    assert plan.driver == "marlin:/dev/ttyUSB7@250000"
    assert "axis_minimum: -90, -90, 0\naxis_maximum: 90, 90, 200" in plan.marlin_config
    assert "[heater_bed]" not in plan.marlin_config
    assert [(user.name, user.role) for user in plan.users] == [("bo", "operator")]
    assert plan.users[0].password_hash == f"$sha512-salted${b'NaCl'.hex()}$abcd"
    assert [entry.value for entry in plan.offers[0].entries] == ["operator"]
    assert plan.cameras[0]["flip_horizontal"]
    for lost in ("alwaysSendChecksum", "octolapse", "the user cy"):
        assert lost in "\n".join(plan.left)


@pytest.mark.parametrize(
    "bad", ["M117 {{ plugins.x }}", "{% if %}", "M117 #1", "{% snippet 'a' %}"]
)
def test_a_pause_script_does_not_come_without_its_resume_script(tmp_path, bad):
    scripts = {"afterPrintPaused": "G1 E-5.5", "beforePrintResumed": bad, "snippets/a": bad}
    plan = octoprints(tmp_path, {f"scripts/gcode/{name}": text for name, text in scripts.items()})
    assert "E-5.5" not in plan.marlin_config
    assert "    _PARK" in plan.marlin_config
    assert sum(line.startswith("the script") for line in plan.left) == 2
    assert not plan.driver
