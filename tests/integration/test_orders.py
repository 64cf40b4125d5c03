"""Orders and their costs, on real nodes."""

import asyncio
import csv
import io
import itertools
import random
from contextlib import suppress
from decimal import Decimal

import httpx
import pytest

from harness.orders import add_file, ask, on_bed
from harness.stack import hotbed
from harness.waiting import until

LEAST = {
    "name": "shop",
    "parts": [{"name": "clip", "count": 5, "plates": [{"path": "library/pair.gcode", "parts": 2}]}],
}
RATES = {"filament_per_kg": 1000, "machine_per_hour": 36, "energy_per_kwh": 3, "watts": 120}


async def the_books_agree(stack, order):
    """The history's rows, its CSV, its sums and the order all tell the same."""
    query = {"order": order["id"]}
    rows = (await ask(stack, "GET", "/history", params=query))["prints"]
    exported = (await stack.http.get("/farm/history.csv", params=query)).content.decode("utf-8-sig")
    lines = list(csv.DictReader(io.StringIO(exported)))
    total = (await ask(stack, "GET", "/history/sums", params=query))["total"]
    for name in ("grams", "cost"):
        sums = {sum(Decimal(str(row[name])) for row in each) for each in (rows, lines)}
        assert sums == {Decimal(str(total[name])), Decimal(str(order[name]))} and len(sums) == 1
    assert sum(int(line["good"]) for line in lines) == sum(p["good"] for p in order["parts"])
    return rows


async def test_the_least_order_prints_its_scrap_again_and_says_what_it_cost(printer):
    def command(*words):
        done = hotbed(*words, "--data", printer.data)
        assert done.returncode == 0, done.stderr
        return done.stdout

    await add_file(printer, "pair.gcode")
    await ask(printer, "PATCH", "/rates", json=RATES)
    order = await ask(printer, "POST", "/orders", json=LEAST)
    path, bed = f"/orders/{order['id']}", "/printers/sim1/bed"
    (job,) = (await ask(printer, "GET", "/queue"))["jobs"]
    assert len(job["copies"]) == 3 and not order["finished"]
    assert (await printer.http.delete(f"/farm/queue/{job['id']}")).status_code == 409

    await ask(printer, "POST", bed, json={})
    await on_bed(printer)
    assert (await printer.http.post(f"/farm{bed}", json={"good": 3})).status_code == 400
    command("printer", "clear", "sim1", "--good", 0)
    await on_bed(printer)
    await ask(printer, "PATCH", "/printers/sim1", json={"material": "petg"})
    await ask(printer, "POST", bed, json={})
    await on_bed(printer)
    await ask(printer, "PATCH", "/printers/sim1", json={"material": "PETG", "eject_macro": "G28"})
    await ask(printer, "POST", "/bulk/clear", json={"printers": ["sim1"], "good": {"sim1": 1}})

    async def finished():
        return (now := await ask(printer, "GET", path))["finished"] and now

    order = await until(finished, poll_s=0.1)
    (part,) = order["parts"]
    assert [each["good"] for each in part["prints"]] == [0, 2, 1, 2]
    assert (order["state"], part["good"], part["scrap"]) == ("finished", 5, 3)
    assert (await ask(printer, "GET", "/queue"))["jobs"] == []
    for row in await the_books_agree(printer, order):
        assert (row["order"], row["grams"], row["filament_cost"]) == ("shop", 0.03, 0.03)
        assert row["machine_cost"] == pytest.approx(row["end"]["total_duration"] / 100, abs=1e-4)
    for filters in ({}, {"since": "2020-01-01"}):
        counters = await ask(
            printer, "GET", "/history/counters", params={"by": "material", **filters}
        )
        assert [(c["name"], c["prints"], c["grams"]) for c in counters] == [
            ("PETG", 2, 0.06),
            ("", 2, 0.06),
        ]
    assert "All 2 that match" in command("history", "list", "--material", "Petg")

    await ask(printer, "PATCH", "/printers/sim1", json={"in_queue": False})
    assert "4/5" in command("order", "count", order["id"], part["prints"][1]["print"], "--good", 1)
    await ask(printer, "DELETE", path)
    assert (await ask(printer, "GET", path))["state"] == "cancelled"
    assert (await ask(printer, "GET", "/queue"))["jobs"] == []


@pytest.mark.parametrize("seed", [1, 2])
async def test_parts_grams_and_money_stay_exact_when_processes_are_killed(stack, seed):
    await stack.start("--sim", 2, "--sim-speed", 20)
    await add_file(stack, "pair.gcode")
    await add_file(stack, "three.gcode", x=60)
    await add_file(stack, "too wide.gcode", x=999)
    await ask(stack, "PATCH", "/rates", json=RATES)
    spools = {}
    for name in ("sim1", "sim2"):
        spool = {"material": "PLA", "weight": 1000, "price": 500}
        spools[name] = (await ask(stack, "POST", "/spools", json=spool))["id"]
        await ask(stack, "PATCH", f"/printers/{name}", json={"spool_id": spools[name]})
        await ask(stack, "POST", f"/printers/{name}/bed", json={})
    plates = [
        {"path": "library/too wide.gcode", "parts": 9},
        {"path": "library/pair.gcode", "parts": 2, "printer": "sim1"},
        {"path": "library/three.gcode", "parts": 3, "printer": "sim2"},
    ]
    wish = {"name": "kill", "key": "k", "parts": [{"name": "clip", "count": 18, "plates": plates}]}
    chance, said, kills = random.Random(seed), {}, []

    async def persist(verb, path, **options):
        """As a client does: the same request, until it is answered."""

        async def attempt():
            with suppress(httpx.TransportError):
                reply = await stack.http.request(verb, f"/farm{path}", timeout=3, **options)
                return reply if reply.status_code < 500 else None

        return await until(attempt, poll_s=0.1)

    async def kill_one(victims):
        await asyncio.sleep(chance.uniform(0, 0.02))  # somewhere inside the request
        with suppress(KeyError, ProcessLookupError):  # it has not come back yet
            await stack.kill(victim := next(victims))
            kills.append(victim)

    victims = itertools.cycle(["farm", "gateway", "farm", "motion-sim1", "farm", "nats", "files"])
    placed, _ = await asyncio.gather(persist("POST", "/orders", json=wish), kill_one(victims))
    path = f"/orders/{placed.json()['id']}"

    async def work():
        for name in spools:
            bed = (await persist("GET", f"/printers/{name}/bed")).json()
            if bed["clear"]:
                continue
            word, plate = {"mark": bed["mark"]}, bed["plate"]
            if plate:
                is_whole = plate["state"] == "completed"
                word["good"] = said.setdefault(
                    bed["mark"].partition("/")[0], is_whole * (plate["parts"] - chance.randrange(2))
                )
            elif bed["mark"].partition("/")[0] not in ("", *said):
                continue  # it is printing
            clearing = persist("POST", f"/printers/{name}/bed", json=word)
            await asyncio.gather(clearing, *([kill_one(victims)] if plate else []))
        return (now := (await persist("GET", path)).json())["finished"] and now

    order = await until(work, 600, poll_s=0.1)
    await until(stack.is_healthy)
    (part,) = order["parts"]
    assert len((await ask(stack, "GET", "/orders"))["orders"]) == 1 and len(kills) >= 6
    assert {each["id"]: each["good"] for each in part["prints"]} == said
    assert 18 <= part["good"] == sum(said.values()) < 18 + 3
    rows = await the_books_agree(stack, order)
    assert len(rows) == len(said) == len((await ask(stack, "GET", "/history"))["prints"])
    for name, spool in spools.items():
        left = (await ask(stack, "GET", f"/spools/{spool}"))["weight_left"]
        used = sum(row["grams"] for row in rows if row["printer"] == name)
        assert left == pytest.approx(1000 - used, abs=1e-6) and used
