"""Shifts and a power budget, on a real stack."""

import asyncio
import time

import pytest

from harness.stack import hotbed
from harness.waiting import until

HEATS = "M140 S60\nG28\nM190 S60\nG4 P1000\nM140 S0\n"


async def test_a_heat_up_waits_its_turn_and_the_forecast_waits_for_people(stack):
    async def ask(verb, path, /, **body):
        reply = await stack.http.request(verb, f"/farm{path}", json=body or None)
        return reply.raise_for_status().json()

    async def run(*words):
        done = await asyncio.to_thread(hotbed, *words, "--data", stack.data)
        assert done.returncode == 0, done.stderr
        return done.stdout

    async def job_is(check):
        return check(await ask("GET", f"/queue/{job['id']}"))

    async def both_are_ready():
        return [each["now"]["state"] for each in await ask("GET", "/printers")] == ["standby"] * 2

    await stack.start("--compact", "--sim", 2, "--sim-speed", 20)
    await until(both_are_ready)
    path = "library/a.gcode"
    await stack.http.put("/farm/files/content", params={"path": path}, content=HEATS)

    # The next shift begins in two to three hours.
    arrives = (time.time() // 3600 + 3) * 3600
    hours = "-".join(time.strftime("%H:%M", time.gmtime(arrives + s)) for s in (0, 3600))
    await run("shifts", "set", "mon-sun", hours, "--timezone=UTC", "--clear-minutes=5")
    job = await ask("POST", "/queue", path=path, needs={"printer": "sim2"}, due=time.time() + 3600)
    await until(lambda: job_is(lambda job: job["duration"]))
    job = await ask("GET", f"/queue/{job['id']}")
    assert (job["copies"][0]["start"], job["on_time"]) == (arrives + 300, False)
    todo = await ask("GET", "/shifts/todo")
    assert (todo["present"], todo["leaves"]) == (False, arrives + 3600)
    assert [(each["printer"], each["at"], each["job"]) for each in todo["tasks"]] == [
        ("sim2", arrives, job["id"]),
        ("sim1", arrives, None),
        ("sim2", pytest.approx(job["finish"], abs=60), None),
    ]
    assert [each["finish"] for each in todo["late"]] == [pytest.approx(job["finish"], abs=60)]

    # sim1 is heated by hand, which leaves no room for another heat-up.
    await run("circuit", "set", "wall", "sim1=800/300", "sim2=800/100", "--watts=1000")
    await stack.gcode("M140 S40")

    async def farm_has_heard():
        return (await ask("GET", "/circuits"))[0]["activity"]["sim1"] != "idle"

    await until(farm_has_heard)
    await ask("POST", "/printers/sim2/bed", clear=True)
    await until(lambda: job_is(lambda job: 'the circuit "wall"' in job["waiting"]))
    await stack.kill("server")
    await until(stack.is_healthy)
    await until(lambda: job_is(lambda job: "300 W of 1000 W" in job["reasons"].get("sim2", "")))
    [circuit] = await ask("GET", "/circuits")
    assert (circuit["waiting"], circuit["activity"]["sim1"]) == (["sim2"], "printing")

    await stack.gcode("M140 S0")
    await until(lambda: job_is(lambda job: job["finished"]))

    for watts, draws, status, told in [
        (500, {"sim1": {"heating_watts": 800, "printing_watts": 1}}, 400, "could never start"),
        (900, {"sim1": {"heating_watts": 800, "printing_watts": 1}}, 409, 'circuit "wall"'),
        (900, {"gone": {"heating_watts": 800, "printing_watts": 1}}, 404, "gone"),
    ]:
        reply = await stack.http.put("/farm/circuits/b", json={"watts": watts, "printers": draws})
        assert (reply.status_code, told in reply.json()["error"]["message"]) == (status, True)
    assert [each["name"] for each in await ask("GET", "/circuits")] == ["wall"]
