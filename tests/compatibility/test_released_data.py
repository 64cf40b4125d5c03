"""A data folder that release 0.1.0 wrote opens whole.

Its databases are dumps, without their secrets, logins and audit log. The node `sim1` was killed in
the middle of a job, and `guest` runs on another computer.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from harness.waiting import until
from hotbed.supervision.membership import Membership, find_membership

RELEASE = Path(__file__).with_name("released") / "0.1.0"


def unpack(data):
    shutil.copytree(RELEASE / "data", data)
    data.chmod(0o700)
    for dump in data.glob("*/*.sql"):
        with closing(sqlite3.connect(dump.with_suffix(".db"))) as database:
            database.executescript(dump.read_text())
        dump.unlink()


def test_a_node_still_knows_its_farm():
    assert find_membership(RELEASE) == Membership(
        "guest", "nats://127.0.0.1:35797", "marlin:/dev/ttyUSB0@115200"
    )


async def test_a_farm_goes_on_where_it_stopped(stack):
    async def get(route, **params):
        return (await stack.http.get(route, params=params)).raise_for_status().json()

    async def jobs_are(own):
        jobs = (await get("/farm/queue", finished=True))["jobs"]
        return [
            (job["path"], [copy["state"] for copy in job["copies"]], job["finished"])
            for job in sorted(jobs, key=lambda job: job["added"])
        ] == [
            ("library/a.gcode", ["completed"], True),
            ("library/p.gcode", ["cancelled"], True),
            ("library/p.gcode", ["failed"], False),
            ("library/d ü/b.gcode", ["completed", "waiting"], False),
            ("own.gcode", [own], own == "completed"),
            ("library/gone.gcode", ["waiting"], False),
            ("library/  /x.gcode", ["waiting"], False),
        ]

    unpack(stack.data)
    await stack.start("--compact", "--sim", 1, "--sim-speed", 20)
    await stack.wait_until_ready()
    assert await stack.post("/access/login", username="ada", password="correct horse")
    assert ("k", ["guest"]) in [(key["name"], key["printers"]) for key in await get("/farm/keys")]
    assert [(each["name"], each["material"]) for each in await get("/farm/printers")] == [
        ("sim1", "PLA"),
        ("guest", ""),
    ]
    assert not (await get("/farm/printers/guest/join"))["driver_is_known"]  # it was not stored
    settings = await stack.get("/server/database/item", namespace="mainsail")
    assert settings["value"] == {"theme": "dark"}
    assert "M109 S40" in (await stack.http.get("/server/files/gcodes/library/  /x.gcode")).text
    preflight = await get("/farm/printers/sim1/preflight", path="own.gcode", wait=120)
    assert preflight["estimate"]["learned_from"] == 1

    await until(lambda: jobs_are("waiting"))
    (await stack.http.post("/farm/printers/sim1/bed", json={})).raise_for_status()
    await until(lambda: jobs_are("completed"))
    ends = [each["end"] for each in (await get("/farm/history", printer="sim1"))["prints"]]
    assert [(end["outcome"], end["file_position"]) for end in ends[:2]] == [
        ("completed", 101),
        ("interrupted", 10),
    ]
    assert len(ends) == 4
    # The print that was running at the upgrade counts for what was loaded when it began.
    cut_off = (await get("/farm/history", printer="sim1"))["prints"][1]
    assert [use["material"] for use in cut_off["spools"]] == ["PLA"]
    assert (await get("/farm/maintenance", printer="sim1"))[0]["wear"]["hours"] > 0

    (await stack.http.patch("/farm/rates", json={"machine_per_hour": 3600})).raise_for_status()
    (await stack.http.post("/farm/history/reprice")).raise_for_status()
    (first,) = (await get("/farm/history", file="library/a.gcode"))["prints"]
    assert (first["material"], first["order"], first["cost"]) == ("PLA", None, 28.96)
    assert (await get("/farm/history/sums"))["total"]["prints"] == 5
