"""Plays a scenario under one host, and notes what can be seen after each step."""

import hashlib
import json
import re
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory

from hotbed_sim.control import ask, parse_request
from twin.values import flatten

LONGEST_STEP_S = 1200
SETTLE_S = 1.0
REST_S = 1.2  # by then `idle_timeout` has noticed
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?![\w.]*\w)")
SEEN_OF_MACHINE = (
    "position",
    "motors",
    "switches",
    "heaters",
    "fans",
    "drivers",
    "leds",
    "outputs",
    "moving_s",
    "bltouch_cut_pulses",
)


async def play(scenario, open_host):
    """Returns, for each step, the values seen after it, by their paths."""
    with TemporaryDirectory(prefix="twin-") as name:
        folder = Path(name)
        scenario.lay_out(folder)
        async with open_host(folder) as host:
            player, seen = _Player(host, folder), []
            for step in scenario.steps():
                values = await player.take(step)
                seen.append({path: values[path] for path in filter(scenario.keeps, values)})
                if step == "@connect":
                    state = seen[-1]["status/webhooks/state"]
                    assert (state != "ready") == scenario.refused, f"{type(host)} is in {state}"
            return seen


class _Player:
    def __init__(self, host, folder):
        self._host, self._folder = host, folder
        self._started = []
        self._is_watching = True

    async def take(self, step):
        verb, _, rest = step[1:].partition(" ") if step[0] == "@" else ("run", "", step)
        began, said = self._host.now(), len(self._host.console)
        seen = await getattr(self, f"do_{verb}")(rest)
        if seen is None:
            return {}
        if self._is_watching:
            await self._settle(began)
            seen |= await self._look()
        for line in self._host.console[said:]:
            print(f"{type(self._host).__name__}, {step[:40]}: {line}")  # shown on a failure
        return json.loads(json.dumps(flatten(seen)).replace(str(self._folder), "@FOLDER@"))

    async def do_connect(self, _):
        await self._host.wait(SETTLE_S)
        await self._wait_for_start(self._host.now())
        return {}

    async def do_run(self, script):
        return {"accepted": await self._call("gcode/script", script=script) is not None}

    async def do_raw(self, quoted):
        return await self.do_run(json.loads(quoted))

    async def do_console(self, script):
        said = len(self._host.console)
        return await self.do_run(script) | {"console": self._host.console[said:]}

    async def do_numbers(self, script):
        seen = await self.do_console(script)
        return seen | {"console": list(map(float, NUMBER.findall("\n".join(seen["console"]))))}

    async def do_call(self, request):
        method, _, params = request.partition(" ")
        reply = await self._call(method, **json.loads(params or "{}"))
        return {"accepted": reply is not None, "reply": reply}

    async def do_start(self, script):
        self._started.append(self._host.send("gcode/script", script=script))
        await self._host.wait(0.05)

    async def do_join(self, _):
        started, self._started = self._started, []
        return {"accepted": [await self._result(reply) is not None for reply in started]}

    async def do_sim(self, request):
        ask(self._folder / "sim", **parse_request(shlex.split(request)))

    async def do_hand(self, request):
        hand = ask(self._folder / "sim", **parse_request(shlex.split(request)))
        await self._host.wait(hand["seconds"])
        return await self.do_screen("display")

    async def do_screen(self, name):
        await self._host.wait(SETTLE_S)
        look = ask(self._folder / "sim", "screen", name=name)
        print(type(self._host).__name__, *look["pixels"], sep="\n")  # shown on a failure
        pixels = hashlib.sha256("".join(look["pixels"]).encode()).hexdigest()[:16]
        return {"screen": {"text": look["text"], "pixels": pixels}}

    async def do_wait(self, seconds):
        await self._host.wait(float(seconds))
        return None if self._started else {}

    async def do_until(self, condition):
        path, _, wanted = condition.rpartition(" = ")
        deadline = self._host.now() + LONGEST_STEP_S
        while flatten(await self._host.status(path.split("/")[0])).get(path) != json.loads(wanted):
            assert self._host.now() < deadline, f"never {condition}"
            await self._host.wait(0.25)
        return None if self._started else {}

    async def do_blind(self, _):
        self._is_watching = False

    async def do_watch(self, _):
        self._is_watching = True
        return {}

    async def do_differs(self, _):
        """This and the next concern only the comparison."""

    async def do_agrees(self, _):
        pass

    async def _call(self, method, **params):
        return await self._result(self._host.send(method, **params))

    async def _result(self, reply):
        assert await self._host.wait_for(reply, LONGEST_STEP_S), "the command never ended"
        return reply.result()

    async def _settle(self, began):
        """Until the host has started, and all that it has queued is done."""
        await self._host.wait(SETTLE_S)
        if await self._is_starting():
            await self._wait_for_start(began)
        while await self._is_busy():
            assert self._host.now() < began + LONGEST_STEP_S, "the machine never came to rest"
            await self._host.wait(SETTLE_S / 2)

    async def _is_starting(self):
        return (await self._host.status("webhooks"))["webhooks"]["state"] == "startup"

    async def _wait_for_start(self, began):
        while await self._is_starting():
            assert self._host.now() < began + LONGEST_STEP_S, "the host never started"
            await self._host.wait(SETTLE_S)
        await self._host.wait(2 * SETTLE_S)  # the first temperatures take a while longer

    async def _is_busy(self):
        status = await self._host.status("webhooks", "toolhead")
        if status["webhooks"]["state"] != "ready":
            return False
        ahead_s = status["toolhead"]["print_time"] - status["toolhead"]["estimated_print_time"]
        return min(-ahead_s, ask(self._folder / "sim", "report")["stall"]["current_s"]) < REST_S

    async def _look(self):
        status = await self._host.status()
        if status["webhooks"]["state"] == "error":
            return {"status": {"webhooks": {"state": "error"}}}
        report = ask(self._folder / "sim", "report")
        ask(self._folder / "sim", "mark")
        machine = {key: report[key] for key in SEEN_OF_MACHINE}
        machine |= {"lowest_gap": report["gap"]["lowest"], "is_shut_down": bool(report["shutdown"])}
        writes = {name: board["bus_writes"] for name, board in report["boards"].items()}
        return {"status": status, "true": machine | {"bus_writes": writes}}
