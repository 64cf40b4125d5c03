"""`hotbed service`, with stand-ins for systemctl and loginctl. systemd itself reads the units."""

import os
import pwd
import subprocess

import pytest
from typer.testing import CliRunner

from harness.programs import find_program
from hotbed.commands.main import app
from hotbed.supervision import _local_nodes
from hotbed.supervision.supervisor import claim
from hotbed.upkeep import _service
from hotbed_proto.errors import HotbedError

ME = pwd.getpwuid(os.geteuid()).pw_name
STAND_IN = """#!/bin/sh
echo "${0##*/} $*" >>"$STATE/calls"
if [ -e "$STATE/refuse-${0##*/}" ]; then echo "Access denied" >&2; exit 1; fi
case "$*" in
    *restart*) [ -e "$STATE/crashes" ] || : >"$STATE/active" ;;
    *is-active\\ klipper*) if [ -e "$STATE/klipper" ]; then echo active; else echo inactive; fi ;;
    *is-active*) if [ -e "$STATE/active" ]; then echo active; else echo inactive; exit 3; fi ;;
    *is-enabled*) echo enabled ;;
    show-user*) echo yes ;;
esac
"""


@pytest.fixture
def data(tmp_path):
    """As a node that waits to join leaves it."""
    (folder := tmp_path / "data" / "run").mkdir(parents=True)
    (folder / "node.lock").touch()
    return folder.parent


@pytest.fixture
def service(tmp_path, monkeypatch):
    """Runs the command, and returns what it printed or its error."""
    (programs := tmp_path / "bin").mkdir()
    for name in ("systemctl", "loginctl"):
        (programs / name).write_text(STAND_IN)
        (programs / name).chmod(0o755)
    monkeypatch.setattr(_service, "SYSTEM_UNITS", tmp_path / "system")
    monkeypatch.setattr(_service.Service, "require_rights", lambda _: None)
    monkeypatch.setattr(os, "sync", lambda: None)
    environ = dict(STATE=tmp_path, HOME=tmp_path, XDG_CONFIG_HOME=tmp_path, PATH=programs)
    environ = {name: str(value) for name, value in environ.items()}
    environ |= dict.fromkeys(["SUDO_USER", "HOTBED_DATA", "XDG_DATA_HOME"])

    def run(*words, **more):
        result = CliRunner().invoke(app, ["service", *map(str, words)], env=environ | more)
        if isinstance(result.exception, HotbedError):
            return f"error: {result.exception}"
        assert isinstance(result.exception, SystemExit | None), result.exception
        return result.output

    return run


def calls(tmp_path):
    return [line for line in (tmp_path / "calls").read_text().splitlines() if " is-" not in line]


def as_systemd_reads(unit, *flags):
    """Fails on any complaint. Returns systemd's dump of the unit."""
    verify = [find_program("systemd-analyze"), *flags, "verify", "--man=no", unit]
    run = dict(capture_output=True, text=True)
    environ = os.environ | {"XDG_RUNTIME_DIR": str(unit.parent)}
    checked = subprocess.run(verify, env=environ, **run)
    assert (checked.returncode, unit.name in checked.stderr) == (0, False), checked.stderr
    return subprocess.run(verify, env=environ | {"SYSTEMD_LOG_LEVEL": "debug"}, **run).stdout


def test_a_users_service_lingers_starts_and_goes_again(service, tmp_path, data):
    assert "waits to join a farm" in service("install", "--user", "--node", "--data", data)
    assert calls(tmp_path)[1:] == [
        f"loginctl enable-linger {ME}",
        "systemctl --user daemon-reload",
        "systemctl --user enable hotbed.service",
        "systemctl --user restart hotbed.service",
    ]
    unit = tmp_path / "systemd/user/hotbed.service"
    assert "WantedBy=default.target" in unit.read_text()
    shown = service("status")
    assert f"Data     {data}\nState    active\nAt boot  yes" in shown
    text = unit.read_text()
    assert "Its data stays" in service("remove")
    assert "systemctl --user disable --now hotbed.service" in calls(tmp_path)
    assert "no service is installed" in service("status")
    unit.write_text(text)
    assert f"-Pm hotbed node --wait --data {data}\n" in as_systemd_reads(unit, "--user")


def test_systemd_reads_odd_paths_as_they_were_typed(service, tmp_path):
    data = tmp_path / "a \"b\" 'c' 100%h \\n; ü"
    unit = tmp_path / "hotbed.service"
    flags = ("--host", "0.0.0.0", "--compact", "--sim", 0, "--printer", "ender=marlin:~/$tty")
    unit.write_text(service("install", "--show", "--data", data, *flags))
    assert not (tmp_path / "calls").exists()
    dump = as_systemd_reads(unit)
    assert f"RequiresMountsFor: {data} " in dump
    # The dump quotes as a shell does, and `$$` becomes `$` only as the command starts.
    quoted = str(data).replace("\\", "\\\\").replace('"', '\\"')
    assert f'up --data "{quoted}" --host=0.0.0.0 --compact --sim=0 ' in dump
    assert f"--printer=ender=marlin:{tmp_path}/\\$\\$tty" in dump
    assert "OOMPolicy: continue" in dump


def test_under_sudo_it_runs_as_the_caller_and_in_their_home(service):
    other = next(user for user in pwd.getpwall() if user.pw_uid not in (0, os.geteuid()))
    unit = service("install", "--show", "--node", SUDO_USER=other.pw_name)
    assert f"\nUser={other.pw_name}\n" in unit
    assert f"--data {os.path.realpath(other.pw_dir)}/.local/share/hotbed\n" in unit


def test_installing_restarts_nothing_that_runs(service, tmp_path, data):
    with claim(data):
        assert "Stop it when nothing prints" in service("install", "--data", data)
    (tmp_path / "active").touch()
    assert "It runs already" in service("install", "--data", data, "--port", 80)
    assert "--port=80" in (tmp_path / "system/hotbed.service").read_text()
    assert not [call for call in calls(tmp_path) if "start" in call]


def test_removing_ends_a_print_only_when_told_to(service, tmp_path, data, monkeypatch):
    service("install", "--node", "--data", data)
    monkeypatch.setattr(_local_nodes, "printing", lambda _: ["voron"])
    assert "under way on voron" in service("remove")
    assert not [call for call in calls(tmp_path) if "disable" in call]
    assert "Stopped hotbed" in service("remove", "--end-print")


@pytest.mark.parametrize(
    ("flags", "state", "complaint"),
    [
        ("--user", "refuse-loginctl", "enable-linger"),
        ("--port 80", "refuse-systemctl", "Access denied"),
        ("--node --port 80", "", "takes no flags of `up`"),
        ("--name ../evil", "", "not a valid service name"),
        ("--run-as no-such-user", "", "there is no user"),
        ("--printer voron=klipper:missing.cfg", "", "there is no file"),
        ("--host a\nExecStartPre=/bin/true", "", "control character"),
    ],
)
def test_a_mistake_installs_nothing(service, tmp_path, data, flags, state, complaint):
    (tmp_path / state).touch()
    assert complaint in service("install", "--data", data, *flags.split(" "))
    assert not list(tmp_path.rglob("*.service"))


def test_a_service_that_does_not_start_is_no_success(service, tmp_path, data):
    (tmp_path / "crashes").touch()
    assert "error: the service is installed, but has not" in service("install", "--data", data)


def test_someone_elses_unit_is_left_alone(service, tmp_path, data):
    (unit := tmp_path / "system/hotbed.service").parent.mkdir()
    unit.write_text("[Service]\n")
    assert "did not write" in service("install", "--data", data)
    assert "did not write" in service("remove")
    assert unit.read_text() == "[Service]\n"


@pytest.mark.parametrize(
    ("flags", "conflicts"),
    [
        (["--node"], True),
        (["--printer", "a=klipper:~/printer.cfg"], True),
        (["--printer", "a=klipper:~/printer.cfg", "--printer", "b=klippy:~/sock"], False),
        (["--node", "--beside-klipper"], False),
        (["--sim", 1], False),
    ],
)
def test_a_unit_that_needs_the_boards_port_conflicts_with_klipper(
    service, tmp_path, flags, conflicts
):
    (tmp_path / "printer.cfg").touch()
    unit = tmp_path / "hotbed.service"
    unit.write_text(service("install", "--show", *flags))
    assert ("Conflicts: klipper.service" in as_systemd_reads(unit)) == conflicts


def test_installing_does_not_end_klippers_print(service, tmp_path, data):
    (tmp_path / "klipper").touch()
    assert "disable --now klipper.service" in service("install", "--node", "--data", data)
    assert not [call for call in calls(tmp_path) if "start" in call]
