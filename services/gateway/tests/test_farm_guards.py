"""What the REST API refuses, whatever page or script asks, and what it tells truly."""

import asyncio

import pytest
from gateway_client import PASSWORD

import hotbed_files.service
import hotbed_metadata.service
from harness.waiting import until


def message_of(reply, status):
    assert reply.status_code == status, reply.text
    return reply.json()["error"]["message"]


async def user(gateway, name, role):
    return gateway.client(await gateway.add_user(name, role))


async def test_of_two_admins_who_step_down_at_once_one_stays(gateway):
    admins = {name: await user(gateway, name, "admin") for name in ("ada", "bob")}
    replies = await asyncio.gather(
        *(own.patch(f"/farm/users/{name}", json={"role": "viewer"}) for name, own in admins.items())
    )
    assert sorted(reply.status_code for reply in replies) == [200, 409]
    [last] = (
        each["name"]
        for each in (await gateway.http.get("/farm/users")).json()
        if each["role"] == "admin"
    )
    narrowed = await admins[last].patch(f"/farm/users/{last}", json={"printers": ["one"]})
    assert "only admin" in message_of(narrowed, 409)


async def test_a_viewer_cannot_use_up_a_request_for_a_key(gateway):
    viewer = await user(gateway, "vic", "viewer")
    await gateway.stranger.post("/plugin/appkeys/request", json={"app": "Cura"})
    [request] = (await gateway.http.get("/farm/key-requests")).json()
    assert (await viewer.get("/farm/key-requests")).json() == []
    for approve in (True, False):
        message_of(
            await viewer.post(f"/farm/key-requests/{request['id']}", json={"approve": approve}), 403
        )
    assert (await gateway.http.get("/farm/key-requests")).json() == [request]


async def test_roles_name_real_printers_and_a_key_shows_what_is_left_of_its_own(gateway):
    ada = await user(gateway, "ada", "operator")
    wrong = {"name": "bob", "role": "viewer", "printers": ["one", "All"]}
    for reply in (
        await gateway.http.post("/farm/users", json=wrong | {"password": PASSWORD}),
        await gateway.http.post(
            "/access/user", json=wrong | {"username": "bob", "password": PASSWORD}
        ),
        await gateway.http.post("/farm/keys", json=wrong),
        await gateway.http.patch("/farm/users/ada", json={"printers": ["All"]}),
    ):
        assert "no printer All" in message_of(reply, 400)

    await ada.post("/farm/keys", json={"name": "Orca"})
    await gateway.http.patch("/farm/users/ada", json={"role": "viewer", "printers": ["two"]})
    [key] = (await ada.get("/farm/keys")).json()
    assert (key["role"], key["printers"], key["limited"]) == ("viewer", ["two"], True)


@pytest.fixture
async def queue(gateway, start_service):
    """`await queue("a")` adds a job and gives its id."""
    await start_service(hotbed_files.service.run, "files")
    await start_service(hotbed_metadata.service.run, "metadata")

    async def add(name, **fields):
        await gateway.http.put(f"/farm/files/content?path=library/{name}.gcode", content="G28\n")
        reply = await gateway.http.post(
            "/farm/queue", json={"path": f"library/{name}.gcode", **fields}
        )
        return reply.json()["id"]

    return add


async def test_a_job_moves_beside_another_but_never_changes_priority_unasked(gateway, queue):
    ids = {name: await queue(name, priority=5 * (name == "a")) for name in "abcd"}

    async def move(name, **change):
        reply = await gateway.http.patch(f"/farm/queue/{ids[name]}", json=change)
        jobs = (await gateway.http.get("/farm/queue")).json()["jobs"]
        return reply.status_code, "".join(job["path"][8] for job in jobs)

    assert await move("d", before=ids["c"]) == (200, "abdc")
    assert await move("b", after=ids["d"]) == (200, "adbc")
    assert await move("c", before=ids["a"]) == (409, "adbc")
    assert await move("c", before=ids["a"], priority=5) == (200, "cadb")
    assert await move("c", before="gone") == (404, "cadb")


async def test_the_audit_trail_is_searched_by_key_and_by_file(gateway, queue):
    made = (await gateway.http.post("/farm/keys", json={"name": "Orca"})).json()
    await queue("other")
    await gateway.client({"X-Api-Key": made["secret"]}).delete(f"/farm/queue/{await queue('gear')}")

    async def actions(words):
        found = (await gateway.http.get("/farm/audit", params={"search": words})).json()
        return [entry["action"] for entry in found]

    assert await until(lambda: actions("orca GEAR.gcode")) == ["farm.jobs.remove"]
    assert await actions("gear") == ["farm.jobs.remove", "farm.jobs.add", "files.write"]
