"""Two orders on a real stack, in real time: how far their ends are from the first forecast.

    python benchmarks/order_forecast.py [--no-heat]

Three simulated printers share a circuit that carries two heat-ups at a time, and the third is
slower. People leave after three minutes, and come back three minutes later. The plates heat the
nozzle and the bed, and extrude. Each printer first prints once, from which it learns how long it
takes to heat and to home. This takes about 15 minutes. With `--no-heat` the plates only home and
move, there is no circuit, and it takes about 5 minutes.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import httpx
from kit import HOTBED, free_port, serving

from hotbed_proto._shifts import DAYS

PRINTERS = ("sim1", "sim2", "sim3")
HEATS = "--no-heat" not in sys.argv
LEAVE_MIN, RETURN_MIN = (3, 6) if HEATS else (1, 3)
ORDERS = {"soon": (("short", 2), ("long", 1)), "later": (("middle", 2), ("long", 1))}
LINES = {"first": 4, "short": 30, "middle": 60, "long": 150}  # each takes about a second


def plate(lines: int) -> str:
    if not HEATS:
        return "G28\n" + "G1 X50 F6000\nG1 X150\n" * (lines // 4)
    moves = "".join(f"G1 X{50 + 100 * (n % 2)} Y{50 + n / 10} E3\n" for n in range(lines))
    start = "M140 S45\nM104 S200\nG28\nM190 S45\nM109 S200\nM83\nG1 Z0.3 F6000\n"
    return f"{start}{moves}M104 S0\nM140 S0\n"


def ask(client: httpx.Client, verb: str, path: str, body: object = None) -> Any:
    reply = client.request(verb, f"/farm{path}", json=body)
    if reply.is_error:
        raise SystemExit(f"{verb} {path}: {reply.text}")
    return reply.json() if reply.content else None


def wait_for(client: httpx.Client, state: str) -> None:
    deadline = time.monotonic() + 240
    while (now := [each["now"]["state"] for each in ask(client, "GET", "/printers")]) != [
        state
    ] * 3:
        if time.monotonic() > deadline:
            raise SystemExit(f"the printers did not reach {state}: {now}")
        time.sleep(0.5)


def prepare(client: httpx.Client, data: Path) -> None:
    wait_for(client, "standby")
    config = data / "printers/sim3/config/printer.cfg"
    config.write_text(re.sub(r"(?m)^max_velocity:.*", "max_velocity: 70", config.read_text()))
    ask(client, "POST", "/printers/sim3/restart", {})
    wait_for(client, "standby")
    for name, lines in LINES.items():
        path = f"library/{name}.gcode"
        client.put("/farm/files/content", params={"path": path}, content=plate(lines))
    for printer in PRINTERS:
        ask(client, "POST", f"/printers/{printer}/print", {"path": "library/first.gcode"})
    wait_for(client, "complete")
    draws = {name: {"heating_watts": 800, "printing_watts": 200} for name in PRINTERS}
    if HEATS:
        ask(client, "PUT", "/circuits/bench", {"watts": 1900, "printers": draws})


def run(client: httpx.Client) -> None:
    minute = (time.time() // 60 + 1) * 60
    leaves, returns = minute + 60 * LEAVE_MIN, minute + 60 * RETURN_MIN
    start, end = (time.strftime("%H:%M", time.gmtime(each)) for each in (returns, leaves))
    hours = [{"days": DAYS, "start": start, "end": end}]
    ask(client, "PUT", "/shifts", {"timezone": "UTC", "hours": hours})
    for days, (name, counts) in enumerate(ORDERS.items(), 2):
        parts = [
            {"name": size, "count": count, "plates": [{"path": f"library/{size}.gcode"}]}
            for size, count in counts
        ]
        ask(client, "POST", "/orders", {"name": name, "due": minute + 86400 * days, "parts": parts})
    time.sleep(max(minute - time.time(), 15))  # for the rehearsals
    began = time.time()
    forecast = {each["name"]: each["finish"] for each in ask(client, "GET", "/orders")["orders"]}
    while any(each["state"] == "open" for each in ask(client, "GET", "/orders")["orders"]):
        for each in ask(client, "GET", "/printers"):
            is_over = each["now"]["state"] == "complete" and not each["bed"]["clear"]
            if is_over and not leaves <= time.time() < returns:
                word = {"mark": each["bed"]["mark"]}
                client.post(f"/farm/printers/{each['name']}/bed", json=word)
        time.sleep(0.25)
    ends: dict[str, float] = {}
    for job in ask(client, "GET", "/queue?finished=true")["jobs"]:
        name = job["order"]["name"]
        ends[name] = max(ends.get(name, 0.0), *(copy["finish"] for copy in job["copies"]))
        for copy in job["copies"]:
            times = f"{copy['start'] - began:6.0f} to {copy['finish'] - began:4.0f} s"
            print(f"{name:6}{job['path']:22}{copy['printer']}{times}")
    for name, finish in forecast.items():
        told, took = finish - began, ends[name] - began
        print(f"{name}: forecast {told:.0f} s, took {took:.0f} s, error {told / took - 1:+.2%}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, port = Path(folder), free_port()
        up: list[str | Path] = [HOTBED, "up", "--data", data, f"--port={port}", "--sim=3"]
        with serving([*up, "--compact"], port, "/health", dict(os.environ)) as client:
            client.headers["X-Api-Key"] = (data / "auth/admin.key").read_text().strip()
            prepare(client, data)
            run(client)


if __name__ == "__main__":
    main()
