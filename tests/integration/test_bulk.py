"""One action on many printers."""

import asyncio
import json

import pytest

from harness.stack import hotbed
from harness.waiting import until

pytestmark = pytest.mark.shared_stack


async def bulk(stack, action, key=None, **body):
    headers = {"X-Api-Key": key} if key else {}
    return await stack.http.post(f"/farm/bulk/{action}", json=body, headers=headers)


def outcomes(reply):
    results = reply.raise_for_status().json()["results"]
    return [(each["printer"], each["ok"] or each["error"]["code"]) for each in results]


async def test_each_printer_has_its_own_result_its_own_rights_and_its_own_audit(stack):
    async def audited():
        entries = (await stack.http.get("/farm/audit?action=gcode&limit=1")).json()
        return [(each["printer"], each["detail"], each["via"]) for each in entries] == [
            ("sim1", "M140 S41", "/farm/bulk/gcode")
        ]

    assert outcomes(await bulk(stack, "set", printers=["sim1"], change={"tags": ["Shelf"]}))
    reply = await bulk(stack, "gcode", printers=["gone", "sim1"], tag="shelf", script="M140 S41")
    assert outcomes(reply) == [("gone", 404), ("sim1", True)]
    assert (reply.json()["succeeded"], reply.json()["failed"]) == (1, 1)
    await stack.wait_for("heater_bed", target=41)
    await until(audited)
    assert outcomes(await bulk(stack, "clear", tag="shelf", marks={"sim1": "old"})) == [
        ("sim1", 409)
    ]

    new = {"name": "bulk", "role": "operator", "printers": ["sim1"]}
    made = (await stack.http.post("/farm/keys", json=new)).raise_for_status().json()
    reply = await bulk(stack, "gcode", made["secret"], printers=["gone", "sim1"], script="M140 S0")
    assert outcomes(reply) == [("gone", 403), ("sim1", True)]
    (await stack.http.delete(f"/farm/keys/{made['key']['id']}")).raise_for_status()

    words = "bulk", "set", "gone", "--tag=shelf", "--note=belts", "--json", "--data", stack.data
    done = await asyncio.to_thread(hotbed, *words)
    assert done.returncode == 1
    assert [(each["printer"], each["ok"]) for each in json.loads(done.stdout)] == [
        ("gone", False),
        ("sim1", True),
    ]
    assert (await stack.http.get("/farm/printers/sim1")).json()["note"] == "belts"
    await bulk(stack, "set", tag="shelf", change={"tags": [], "note": ""})


@pytest.mark.parametrize(
    ("action", "body", "status", "told"),
    [
        ("pause", {}, 400, "name some printers"),
        ("cancel", {"tag": "none"}, 404, 'no printer has the tag "none"'),
        ("set", {"printers": ["sim1"], "change": {"materal": "PLA"}}, 400, "material"),
    ],
)
async def test_a_request_that_would_do_nothing_is_refused(stack, action, body, status, told):
    reply = await bulk(stack, action, **body)
    assert (reply.status_code, told in reply.json()["error"]["message"]) == (status, True)
