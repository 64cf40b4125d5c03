"""A stand-in for PrusaLink, in a printer's firmware or on an MK3's Raspberry Pi.

test_prusalink.py checks it against Prusa's OpenAPI file and against `pyprusalink`.
"""

import asyncio
import hashlib
import secrets
from urllib.request import parse_http_list, parse_keqv_list

from aiohttp import web

from harness.web_printer import WebPrinter

REALM = "Printer API"
PICTURE = b"\xff\xd8\xff\xe0 a picture \xff\xd9"
ENDED = ("FINISHED", "STOPPED")
MAX_URL = 168  # the firmware's


def md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def problem(status, text):
    return web.json_response({"title": str(status), "text": text}, status=status)


class PrusaLinkPrinter(WebPrinter):
    kind = "prusalink"

    def __init__(self, folder=None, *, on_pi=False, key="fJ7mR2xQp9LwK4c"):
        super().__init__(key)
        self.on_pi, self.user = on_pi, "maker"
        self.api_key = None  # a Pi has one apart from its password
        self.has_drive = True
        self.state, self.job_id, self.job_file, self.progress = "IDLE", 40, None, 0
        self.nonce = secrets.token_hex(8)
        self._storage = "local" if on_pi else "usb"

    def start_at_screen(self, name):
        self.state, self.job_file, self.progress = "PRINTING", name, 0
        self.job_id += 1

    def finish(self):
        self.state, self.job_file = "FINISHED", None

    async def answer(self, request):
        if refusal := self._refusal_of(request):
            return refusal
        if len(request.raw_path) > MAX_URL:
            return problem(414, "URI too long")
        match request.method, request.path.split("/")[1:]:
            case "GET", ["api", "version"]:
                return web.json_response(self._version())
            case "GET", ["api", "v1", "info"]:
                camera = {"active_camera": True} if self.on_pi else {"mmu": False}
                return web.json_response({"nozzle_diameter": 0.4, "serial": "SN2342", **camera})
            case "GET", ["api", "v1", "status"]:
                return web.json_response(self._status())
            case "GET", ["api", "v1", "storage"]:
                return web.json_response({"storage_list": self._storages()})
            case "GET", ["api", "v1", "job"]:
                return web.json_response(self._job()) if self._has_job else web.Response(status=204)
            case "GET", ["api", "v1", "cameras", "snap"] if self.on_pi:
                return web.Response(body=PICTURE, content_type="image/jpeg")
            case method, ["api", "v1", "job", number, *verb]:
                return self._steer(number, "/".join([method, *verb]))
            case _, ["api", "v1", "files", self._storage, *path]:
                return await self._file(request, "/".join(path))
        return problem(404, "Not found")

    @property
    def _has_job(self):
        return self.job_file and self.state in ("PRINTING", "PAUSED", "ATTENTION")

    def _refusal_of(self, request):
        if (key := request.headers.get("X-Api-Key")) is not None:
            if key == (self.api_key if self.on_pi else self.key):
                return None
            return problem(403 if self.on_pi else 401, "Bad X-Api-Key")
        header = request.headers.get("Authorization", "")
        fields = parse_keqv_list(parse_http_list(header.removeprefix("Digest ")))
        if "algorithm" in fields and not self.on_pi:  # as firmware before version 6
            return problem(400, "Bad request")
        # RFC 2617 on a Pi, and RFC 2069 in the firmware.
        counted = [fields.get(name, "") for name in ("nc", "cnonce", "qop")] if self.on_pi else []
        secret, asked = md5(self.user, REALM, self.key), md5(request.method, request.raw_path)
        if fields.get("response") == md5(secret, self.nonce, *counted, asked):
            return None
        refusal = problem(401, "Unauthorized")
        more = 'qop="auth", algorithm=MD5' if self.on_pi else "stale=false"
        refusal.headers["WWW-Authenticate"] = (
            f'Digest realm="{REALM}", nonce="{self.nonce}", {more}'
        )
        return refusal

    def _version(self):
        shared = {"api": "2.0.0", "server": "2.1.2", "capabilities": {"upload-by-put": True}}
        if not self.on_pi:
            return {**shared, "text": "PrusaLink", "nozzle_diameter": 0.4}
        own = {"text": "PrusaLink 0.8.1", "original": "PrusaLink I3MK3S", "firmware": "3.14.1"}
        return {**shared, **own}

    def _status(self):
        is_hot = bool(self._has_job)
        printer = {
            "state": self.state,
            "temp_nozzle": 214.9 if is_hot else 23.1,
            "target_nozzle": 215.0 if is_hot else 0.0,
            "temp_bed": 59.5 if is_hot else 22.4,
            "target_bed": 60.0 if is_hot else 0.0,
            "axis_z": 0.5,
            "flow": 95,
            "speed": 100,
            "fan_print": 4200,
        }
        if not is_hot:
            return {"printer": {**printer, "axis_x": 23.2, "axis_y": 24.3}}
        return {"printer": printer, "job": self._counters()}

    def _counters(self):
        times = {"time_remaining": 10 * (100 - self.progress), "time_printing": 10 * self.progress}
        return {"id": self.job_id, "progress": float(self.progress), **times}

    def _job(self):
        folder, _, name = self.job_file.rpartition("/")
        file = {"name": "SHORT~1.GCO", "path": f"/usb/{folder.upper()}".rstrip("/")}
        if self.on_pi:
            file = {"name": name, "path": f"/PrusaLink gcodes/{self.job_file}"}
        file |= {"display_name": name, "m_timestamp": 1648042843}
        state = "PRINTING" if self.state == "PRINTING" else "PAUSED"
        return {**self._counters(), "state": state, "file": file}

    def _storages(self):
        if not self.on_pi:
            return [
                {"path": "/usb/", "type": "USB", "read_only": False, "available": self.has_drive}
            ]
        card = {"path": "/sdcard", "type": "SDCARD", "read_only": True, "available": True}
        disk = {"path": "/local", "type": "LOCAL", "read_only": False, "available": self.has_drive}
        return [card, {**disk, "free_space": 0 if self.is_full else 1 << 30}]

    def _steer(self, number, verb):
        if number != str(self.job_id):
            return problem(404, "Not the current job")
        before, after = {
            "PUT/pause": (["PRINTING"], "PAUSED"),
            "PUT/resume": (["PAUSED"], "PRINTING"),
            "DELETE": (["PRINTING", "PAUSED", "ATTENTION"], "STOPPED"),
        }[verb]
        if self.state not in before:
            return problem(409, "Conflict")
        self.state = after
        return web.Response(status=204)

    async def _file(self, request, name):
        if request.method == "PUT":
            return await self._store(request, name)
        if name not in self.files:
            return problem(404, "Not found")
        if request.method == "GET":
            facts = {"name": name, "read_only": False, "type": "PRINT_FILE", "m_timestamp": 0}
            return web.json_response(facts)
        if request.method == "POST":
            self.note_start(request, name)
            if self.state not in ("IDLE", "READY", *(() if self.on_pi else ENDED)):
                return problem(409, "Conflict")
            self.start_at_screen(name)
        elif self._has_job and self.job_file == name:
            return problem(409, "File is busy")
        else:
            del self.files[name]
        return web.Response(status=204)

    async def _store(self, request, name):
        if request.content_length is None:
            return problem(411, "Length required")
        if self.is_full or not self.has_drive:  # it answers at once, and hangs up
            refusal = problem(507, "USB write error or USB full")
            refusal.force_close()
            return refusal
        if not name.endswith((".gcode",) if self.on_pi else (".gcode", ".bgcode")):
            return problem(415, "Not a GCODE")
        if (content := await self.take_upload(request)) is None:
            return problem(400, "Truncated body")
        if name in self.files and request.headers.get("Overwrite") != "?1":
            return problem(409, "File already exists")
        self.files[name] = self.received = content
        if self.on_pi and self.state in ENDED:  # it takes a real one 11 s to forget the last print
            asyncio.get_running_loop().call_later(0.05, setattr, self, "state", "IDLE")
        if request.headers.get("Print-After-Upload") == "?1":
            self.note_start(request, name)
            self.start_at_screen(name)
        return web.Response(status=201)
