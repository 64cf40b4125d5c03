"""A stand-in for a Duet board, on its own or behind DuetSoftwareFramework.

test_duet.py checks it against Duet3D's OpenAPI files and against `duetwebapi`.
"""

import copy
import secrets
import time
import zlib
from collections import Counter
from contextlib import suppress
from functools import reduce

from aiohttp import web

from harness.web_printer import WebPrinter

BUFFER_BYTES, MAX_SESSIONS, MAX_PATH = 255, 8, 120
SESSION_S = 8
# The fields that the firmware marks as live. A change to one moves no sequence number.
LIVE = {
    *("fans", "requestedValue", "heat", "heaters", "active", "standby", "current", "avgPwm"),
    *("job", "duration", "filePosition", "layer", "timesLeft", "slicer", "rawExtrusion"),
    *("move", "axes", "userPosition", "state", "status", "currentTool", "upTime", "tools"),
}
NO_FILE = {"fileName": None, "size": 0, "numLayers": 0}


def _only(value, is_live):
    if isinstance(value, list):
        return [_only(item, is_live) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {key: item for key, item in value.items() if isinstance(item, dict | list)}
    kept |= {key: item for key, item in value.items() if (key in LIVE) == is_live}
    return {key: _only(item, is_live) for key, item in kept.items() if key in LIVE or not is_live}


def _new_model():
    heater = {"active": 0, "standby": 0, "current": 21.5, "avgPwm": 0, "state": "off"}
    axes = [("X", -5, 295), ("Y", 0, 280), ("Z", 0, 250)]
    return {
        "boards": [{"firmwareName": "RepRapFirmware", "firmwareVersion": "3.5.3"}],
        "fans": [None, {"requestedValue": 0.0}],
        "heat": {
            "bedHeaters": [0, -1],
            "chamberHeaters": [-1, -1],
            "heaters": [{**heater, "max": 120}, {**heater, "max": 285}],
        },
        "job": {"file": dict(NO_FILE), "duration": None, "lastFileName": None, "lastDuration": 0},
        "move": {
            "axes": [
                {"letter": letter, "min": low, "max": high, "homed": False, "userPosition": 0.0}
                for letter, low, high in axes
            ],
            "extruders": [{"factor": 1.0}],
            "kinematics": {"name": "coreXY"},
            "speedFactor": 1.0,
        },
        "state": {"status": "idle", "currentTool": -1, "upTime": 100, "messageBox": None},
        "tools": [None, {"number": 1, "heaters": [1], "fans": [1], "extruders": [0]}],
    }


class DuetPrinter(WebPrinter):
    kind = "duet"

    def __init__(self, folder=None, *, with_computer=False, key="s3cret & more"):
        super().__init__(key)
        self.with_computer = with_computer
        self.has_session_keys = True  # as from version 3.5
        self.damages_uploads = self.ignores_stops = self.is_in_macro = False
        self.memory_shortages = 0  # so many of the next reads get 503
        self.sessions, self.lines = {}, []
        self._heard_at = {}  # by session
        self.model, self.reply = _new_model(), ""
        self._seqs, self._settled, self._is_relative = Counter(), {}, False

    @property
    def status(self):
        return self.model["state"]["status"]

    def start_at_screen(self, name):
        path = name if name.startswith("0:") else f"0:/gcodes/{name}"
        file = {"fileName": path, "size": len(self.files.get(path, bytes(1000))), "numLayers": 50}
        counters = {"duration": 0, "filePosition": 0, "layer": 1, "timesLeft": {"slicer": 600}}
        self.model["job"] = {"file": file, "lastFileName": None, "lastDuration": None, **counters}
        self.model["state"]["status"] = "processing"

    def finish(self, duration_s=754):
        name = self.model["job"]["file"]["fileName"]
        job = {"file": dict(NO_FILE), "duration": None, "lastFileName": name}
        job["lastDuration"] = duration_s
        if self.with_computer:
            job |= {"lastFileCancelled": not duration_s, "lastFileAborted": False}
        self.model["job"], self.model["state"]["status"] = job, "idle"

    def reset(self):
        self.model, self._seqs, self._settled = _new_model(), Counter(), {}
        self.model["state"]["upTime"] = 1
        self.sessions.clear()

    async def answer(self, request):
        if request.path == "/picture":
            return web.Response(
                body=self.files["picture"], content_type="multipart/x-mixed-replace"
            )
        if request.path.startswith("/machine/") and self.with_computer:
            return await self._framework(request, request.path.removeprefix("/machine/"))
        if request.path == "/rr_connect" and self.with_computer:
            return web.json_response({"err": int(not self._knows(request)), "isEmulated": True})
        if request.path.startswith("/rr_") and not self.with_computer:
            response = await self._board(request, request.path.removeprefix("/rr_"))
            response.force_close()
            return response
        return web.Response(status=404)

    def _knows(self, request):
        return not self.key or request.query.get("password") == self.key

    def _is_signed_in(self, request):
        session = request.headers.get("X-Session-Key", "")
        return self.sessions.get(session) == self.key or not (self.key or session)

    def _whole_model(self):
        free = 0 if self.is_full else 1 << 30
        return {**self.model, "volumes": [{"mounted": True, "freeSpace": free}]}

    async def _board(self, request, verb):
        query = request.query
        if verb == "connect":
            return web.json_response(self._connect(request))
        if not self._is_signed_in(request):
            return web.Response(status=401 if request.method == "GET" else 500)
        self._heard_at[request.headers.get("X-Session-Key", "")] = time.monotonic()
        match verb:
            case "disconnect":
                self.sessions.pop(request.headers.get("X-Session-Key", ""), None)
            case "model" if self.memory_shortages:
                self.memory_shortages -= 1
                return web.Response(status=503)
            case "model":
                key, flags = query.get("key", ""), query.get("flags", "")
                return web.json_response(
                    {"key": key, "flags": flags, "result": self._at(key, flags)}
                )
            case "gcode" if len(query["gcode"].encode()) >= BUFFER_BYTES:
                return web.json_response({"err": 1})
            case "gcode":
                if query["gcode"]:
                    self.reply += self._run(request, query["gcode"])
                    self._seqs["reply"] += 1
                return web.json_response({"buff": BUFFER_BYTES})
            case "reply":
                reply, self.reply = self.reply, ""
                return web.Response(text=reply)
            case "upload" if self.is_full or len(query["name"]) > MAX_PATH:
                return web.Response(status=500, text="could not create file")
            case "upload":
                content = await self.take_upload(request)
                content = content and content[:-1] + b"?" if self.damages_uploads else content
                crc = zlib.crc32(content or b"")
                if content is None or int(query.get("crc32", f"{crc:x}"), 16) != crc:
                    return web.json_response({"err": 1})
                self.files[_full(query["name"])] = self.received = content
            case "download":
                return self._download(query["name"])
            case "delete":
                is_missing = self.files.pop(_full(query["name"]), None) is None
                return web.json_response({"err": int(is_missing)})
        return web.json_response({"err": 0})

    def _connect(self, request):
        if not self._knows(request):
            return {"err": 1}
        for session, heard_at in self._heard_at.items():
            if time.monotonic() - heard_at > SESSION_S:
                self.sessions.pop(session, None)
        if len(self.sessions) >= MAX_SESSIONS:
            return {"err": 2}
        welcome = {"err": 0, "sessionTimeout": 8000, "boardType": "duetwifi102", "apiLevel": 1}
        if self.has_session_keys and request.query.get("sessionKey") == "yes":
            welcome["sessionKey"] = 1 + secrets.randbits(31)
        session = str(welcome.get("sessionKey", ""))
        self.sessions[session], self._heard_at[session] = self.key, time.monotonic()
        return welcome

    def _at(self, key, flags):
        for name, value in self.model.items():
            if (settled := _only(value, is_live=False)) != self._settled.get(name):
                self._settled[name] = copy.deepcopy(settled)
                self._seqs[name] += 1
        model = _only(self.model, is_live=True) if "f" in flags else self._whole_model()
        model["seqs"] = {"reply": 0, **self._seqs}
        return reduce(dict.get, filter(None, key.split(".")), model)

    async def _framework(self, request, path):
        if path == "connect":
            if not self._knows(request):
                return web.Response(status=403)
            self.sessions[session := secrets.token_hex(16)] = self.key
            return web.json_response({"sessionKey": session})
        if path == "disconnect":
            self.sessions.pop(request.headers.get("X-Session-Key", ""), None)
            return web.Response(status=204)
        if not self._is_signed_in(request):
            return web.Response(status=403)
        name = _full(path.removeprefix("file/"))
        match request.method, path.partition("/")[0]:
            case "GET", "status" | "model":
                return web.json_response(self._whole_model())
            case "POST", "code":
                reply = self._run(request, await request.text())
                return web.Response(text="" if request.query.get("async") else reply)
            case "GET", "file":
                return self._download(name)
            case "PUT", "file":
                if (content := await self.take_upload(request)) is None or self.is_full:
                    return web.Response(status=500, text="No space left on device")
                self.files[name] = self.received = content
                return web.Response(status=201)
            case "DELETE", "file" if self.files.pop(name, None) is not None:
                return web.Response(status=204)
        return web.Response(status=404)

    def _download(self, name):
        content = self.files.get(_full(name))
        return web.Response(status=404) if content is None else web.Response(body=content)

    def _run(self, request, script):
        self.lines += script.splitlines()
        errors = [(line, self._obey(request, line)) for line in script.splitlines()]
        said = "FIRMWARE_NAME: RepRapFirmware\n" * ("M115" in script)
        return said + "".join(f"Error: {line.split()[0]}: {why}\n" for line, why in errors if why)

    def _obey(self, request, line):
        """Gives the error, if there is one."""
        code, _, rest = line.partition(" ")
        words = {word[0]: word[1:] for word in rest.split()}
        state, move = self.model["state"], self.model["move"]
        match code:
            case "M999":
                self.reset()
            case _ if self.status == "halted":
                return "the machine is halted"
            case "M112":
                state["status"] = self.status if self.ignores_stops else "halted"
            case "M32":
                self.note_start(request, path := _full(rest.strip('"'), "gcodes/"))
                if self.status != "idle" or path not in self.files:
                    return "it is busy, or there is no such file"
                self.start_at_screen(path)
            case "M25" if self.is_in_macro:
                pass  # the pause is put off
            case "M25" | "M24" | "M0":
                if self.status != ("processing" if code == "M25" else "paused"):
                    return f"not while it is {self.status}"
                state["status"] = "paused" if code == "M25" else "processing"
                if code == "M0":
                    self.finish(duration_s=0)
            case "M104" | "M140":
                if code == "M104" and words.get("T", "1") != "1":
                    return "there is no such tool"
                heater = self.model["heat"]["heaters"][code == "M104"]
                heater |= {"active": float(words["S"]), "state": "active"}
            case "M106":
                self.model["fans"][1]["requestedValue"] = float(words["S"]) / 255
            case "M220":
                move["speedFactor"] = float(words["S"]) / 100
            case "M221":
                move["extruders"][0]["factor"] = float(words["S"]) / 100
            case "G28" | "M84":
                for axis in move["axes"]:
                    if not words or axis["letter"] in words:
                        axis |= {"homed": code == "G28", "userPosition": 0.0}
            case "G90" | "G91":
                self._is_relative = code == "G91"
            case "G1":
                for axis in move["axes"]:
                    with suppress(KeyError):
                        start = axis["userPosition"] if self._is_relative else 0
                        axis["userPosition"] = start + float(words[axis["letter"]])
            case "T1":
                state["currentTool"] = 1
            case _ if code not in ("M83", "M17", "M400", "G4", "M115"):
                return "Command is not supported"
        return None


def _full(name, folder=""):
    return (
        "0:/" + name.removeprefix("0:").lstrip("/")
        if ":" in name or "/" in name
        else (f"0:/{folder}{name}")
    )
