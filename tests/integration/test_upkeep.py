"""`hotbed backup`, `restore` and `doctor`."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import pytest

from harness.gcode import ENDLESS, SHORT
from harness.ports import free_port
from harness.stack import hotbed
from harness.waiting import until


async def run(*arguments, **environ):
    return await asyncio.to_thread(hotbed, *arguments, **environ)


async def test_a_backup_and_its_restoring_disturb_no_print(printer, tmp_path):
    backup, data = tmp_path / "farm.zip", ("--data", printer.data)

    async def paths():
        reply = await printer.http.get("/server/files/list")
        return reply.is_success and {each["path"] for each in reply.json()["result"]}

    await printer.upload("kept.gcode", SHORT)
    await printer.upload("long.gcode", ENDLESS, print="true")
    await printer.post("/access/user", username="ada", password="correct horse")
    assert (await run("backup", backup, *data)).returncode == 0
    await printer.http.delete("/server/files/gcodes/kept.gcode")
    await printer.upload("later.gcode", "G28\n")
    assert "--replace" in (await run("restore", backup, *data)).stderr
    assert (await run("restore", backup, "--replace", *data)).returncode == 0

    await until(printer.is_healthy)
    assert await paths() == {"kept.gcode", "long.gcode"}
    assert (await printer.status("print_stats"))["state"] == "printing"

    await printer.stop()
    printer.data = printer.data.with_name("elsewhere")
    assert (await run("restore", backup, "--data", printer.data)).returncode == 0
    await printer.start("--compact")
    assert (await printer.http.get("/server/files/gcodes/kept.gcode")).text == SHORT
    assert await printer.post("/access/login", username="ada", password="correct horse")
    assert "[printer]" in (printer.data / "printers/sim1/config/printer.cfg").read_text()


def test_a_restore_reaches_a_folder_on_another_disk(tmp_path):
    memory, old, new = Path("/dev/shm"), tmp_path / "old", tmp_path / "new"
    if not memory.is_dir() or memory.stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("there is no second file system")
    hotbed("init", "--data", old)
    (old / "printers/a/config").mkdir(parents=True)
    (old / "printers/a/config/printer.cfg").write_text("[printer]\n")
    assert hotbed("backup", tmp_path / "a.zip", "--data", old).returncode == 0
    with TemporaryDirectory(dir=memory) as volume:
        new.mkdir()
        (new / "printers").symlink_to(volume)
        assert hotbed("restore", tmp_path / "a.zip", "--data", new).returncode == 0
        assert Path(volume, "a/config/printer.cfg").read_text() == "[printer]\n"


@pytest.mark.parametrize(
    ("members", "complaint"),
    [
        ({"a.txt": ""}, "not a complete hotbed backup"),
        ({"backup.json": '{"format":2,"made":0,"schemas":{}}'}, "newer hotbed"),
        (
            {"backup.json": '{"format":1,"made":0,"schemas":{}}', "auth/../../a": ""},
            "cannot contain auth/",
        ),
    ],
)
def test_what_is_no_backup_changes_nothing(tmp_path, members, complaint):
    with ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    assert complaint in hotbed("restore", tmp_path / "a.zip", "--data", tmp_path / "data").stderr
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["a.zip"]


def test_doctor_names_each_fault_of_a_stopped_farm(tmp_path):
    assert "does not exist" in hotbed("doctor", "--data", tmp_path / "none").stdout
    hotbed("init", "--data", tmp_path)
    (tmp_path / "auth/admin.key").chmod(0o644)
    (tmp_path / "farm").mkdir()
    (tmp_path / "farm/farm.db").write_text("not a database" * 100)
    (tmp_path / "a.cfg").write_text("[printer]\nkinematic: corexy\n")
    (tmp_path / "hotbed.toml").write_text(
        f"[gateway]\nport = {free_port()}\n[files]\ns3_url = 'http://127.0.0.1:{free_port()}/bucket'\n"
        "[printers.a]\ndriver = 'klipper:a.cfg'\n[printers.b]\ndriver = 'marlin:unplugged'\n"
    )
    done = hotbed("doctor", "--data", tmp_path)
    faults = "".join(line for line in done.stdout.splitlines() if line.startswith("fault"))
    assert done.returncode == 1
    for part in ("admin.key", "farm.db is damaged", "S3", "a.cfg:", "b: there is no port"):
        assert part in faults


@pytest.mark.shared_stack
async def test_doctor_asks_the_running_printers(printer):
    assert (await run("doctor", "--data", printer.data)).returncode == 0
    await printer.post("/printer/emergency_stop")
    assert "fault   sim1 is in shutdown" in (await run("doctor", "--data", printer.data)).stdout
