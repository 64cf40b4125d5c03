"""A stand-in for a Bambu Lab P1S with an AMS: MQTT, implicit FTPS and its camera.

It has the faults and the partial reports that the servers in bambu_peers.py lack.
"""

import asyncio
import json
import struct
from contextlib import suppress
from functools import partial

from harness.certificates import server_context, write_certificate
from harness.ports import free_port

SERIAL = "01P00A412300077"
PICTURE = b"\xff\xd8\xff\xe0" + bytes(9000) + b"\xff\xd9"
CONNECT, PUBLISH, SUBSCRIBE, PING = 1, 3, 8, 12
CANCELLED = 0x0300400C


def tray(number, material, colour):
    return {"id": str(number), "tray_type": material, "tray_color": f"{colour}FF", "remain": -1}


def _idle_status():
    trays = [{"id": "0"}, tray(1, "PLA", "000000"), tray(2, "PLA", "00AE42")]
    unit = {"id": "0", "tray": [*trays, tray(3, "PETG", "FFFFFF")]}
    return {
        "ams": {"ams": [unit], "ams_exist_bits": "1", "tray_exist_bits": "e", "tray_now": "255"},
        "vt_tray": tray(254, "", "000000"),
        "nozzle_temper": 24.5,
        "nozzle_target_temper": 0,
        "nozzle_diameter": "0.4",
        "bed_temper": 23.0,
        "bed_target_temper": 0,
        "chamber_temper": 5,
        "gcode_state": "IDLE",
        "subtask_name": "",
        "mc_percent": 0,
        "mc_remaining_time": 0,
        "cooling_fan_speed": "0",
        "spd_mag": 100,
        "home_flag": 0,
        "sdcard": True,
        "hms": [],
        "print_error": 0,
        "ipcam": {"ipcam_dev": "1"},
    }


def _packet(first, body):
    length, left = b"", len(body)
    while left > 127:
        length, left = length + bytes([left % 128 + 128]), left // 128
    return bytes([first]) + length + bytes([left]) + body


def _strings(data):
    while data:
        size = 2 + int.from_bytes(data[:2])
        yield data[2:size].decode()
        data = data[size:]


class BambuPrinter:
    """Set `key`, `is_full`, `cut_uploads` or `lose_start_reply` at any time."""

    def __init__(self, folder, *, serial=SERIAL, key="48213377", issued_to=None):
        self.key, self.serial, self.status = key, serial, _idle_status()
        self.is_full = self.cut_uploads = self.lose_start_reply = False
        self.has_developer_mode = True
        self.files, self.received = {}, b""
        self.commands, self.passwords = [], []  # all that arrived
        self.ports = {name: free_port() for name in ("mqtt", "ftp", "camera")}
        self._certificate = partial(write_certificate, folder / "bambu.pem", issued_to or serial)
        self.tls = dict.fromkeys(self.ports, server_context(self._certificate()))
        self._servers, self._writers, self._subscribers = [], set(), set()

    @property
    def address(self):
        return "127.0.0.1:{mqtt}?ftp={ftp}&camera={camera}".format(**self.ports)

    @property
    def spec(self):
        return f"bambu:{self.address}"

    @property
    def starts(self):
        return self.sent("project_file")

    def sent(self, command):
        return [each for each in self.commands if each["command"] == command]

    async def __aenter__(self):
        await self.switch_on()
        return self

    async def __aexit__(self, *_):
        await self.switch_off()

    async def switch_on(self):
        for name, port in self.ports.items():
            serve = partial(self._serve, getattr(self, f"_{name}"))
            server = await asyncio.start_server(serve, "127.0.0.1", port, ssl=self.tls[name])
            self._servers.append(server)

    async def switch_off(self):
        while self._servers:
            self._servers.pop().close()
        self.hang_up()

    def hang_up(self):
        self._subscribers.clear()
        for writer in self._writers:
            writer.transport.abort()

    async def change_certificate(self, *servers):
        await self.switch_off()
        self.tls |= dict.fromkeys(servers or self.ports, server_context(self._certificate()))
        await self.switch_on()

    def change(self, **changes):
        self.status |= changes
        self.publish({"print": {"command": "push_status", "msg": 1, **changes}})

    def start_at_screen(self, name):
        self.change(subtask_name=name)
        self.change(gcode_state="PREPARE", print_error=0)
        self.change(gcode_state="RUNNING", mc_percent=0, mc_remaining_time=20)

    def finish(self):
        self.change(gcode_state="FINISH", mc_percent=100, mc_remaining_time=0)

    def publish(self, message):
        topic = f"device/{self.serial}/report".encode()
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        for writer in self._subscribers:
            writer.write(_packet(PUBLISH << 4, len(topic).to_bytes(2) + topic + payload))

    async def _serve(self, talk, reader, writer):
        self._writers.add(writer)
        try:
            with suppress(OSError, EOFError, asyncio.CancelledError):
                await talk(reader, writer)
        finally:
            self._writers.discard(writer)
            self._subscribers.discard(writer)
            writer.close()

    async def _mqtt(self, reader, writer):
        while True:
            (first,), size, shift = await reader.readexactly(1), 0, 0
            while (digit := (await reader.readexactly(1))[0]) > 127:
                size, shift = size + (digit - 128 << shift), shift + 7
            body = await reader.readexactly(size + (digit << shift))
            if first >> 4 == CONNECT:
                _, user, password = _strings(body[10:])
                self.passwords.append(password)
                is_welcome = (user, password) == ("bblp", self.key)
                writer.write(_packet(0x20, b"\0\0" if is_welcome else b"\0\5"))
                if not is_welcome:
                    return
            elif first >> 4 == SUBSCRIBE:
                if next(_strings(body[2:-1])) in ("#", f"device/{self.serial}/report"):
                    self._subscribers.add(writer)
                writer.write(_packet(0x90, body[:2] + b"\0"))
                self.change(wifi_signal="-45dBm")
            elif first >> 4 == PING:
                writer.write(_packet(0xD0, b""))
            elif first >> 4 == PUBLISH:  # like some printers, it acknowledges none
                topic = next(_strings(body))
                if topic == f"device/{self.serial}/request":
                    payload = body[2 + len(topic) + (2 if first & 6 else 0) :]
                    self._obey(*json.loads(payload).popitem())

    def _obey(self, kind, request):
        self.commands.append(request)
        command, state = request["command"], self.status["gcode_state"]
        if command == "pushall":
            return self.publish({"print": {"command": "push_status", "msg": 0, **self.status}})
        if command == "get_version":
            return self.publish({kind: {**request, "module": [{"name": "ota", "sw_ver": "01.08"}]}})
        reason = "" if self.has_developer_mode else "mqtt message verify failed"
        if command == "project_file":
            if state in ("RUNNING", "PAUSE") or request["url"].split("/")[-1] not in self.files:
                reason = reason or "busy, or no such file"
            elif self.lose_start_reply:
                self.hang_up()
        self.publish(
            {kind: {**request, "result": "failed" if reason else "SUCCESS", "reason": reason}}
        )
        match None if reason else command:
            case "project_file":
                self.start_at_screen(request["subtask_name"])
            case "pause" | "resume":
                self.change(gcode_state="PAUSE" if command == "pause" else "RUNNING")
            case "stop":
                self.change(gcode_state="FAILED", print_error=CANCELLED)
                self.change(print_error=0)
            case "print_speed":
                self.change(spd_mag=(50, 100, 124, 166)[int(request["param"]) - 1])
            case "gcode_line":
                for line in request["param"].splitlines():
                    self._run(line.split())
        return None

    def _run(self, words):
        match words:
            case ["M104" | "M140" as code, target]:
                heater = "nozzle" if code == "M104" else "bed"
                self.change(**{f"{heater}_target_temper": int(target[1:])})
            case ["M106", "P1", speed]:
                self.change(cooling_fan_speed=str(round(int(speed[1:]) / 17)))
            case ["G28" | "M84" as code]:
                self.change(home_flag=7 if code == "G28" else 0)

    async def _ftp(self, reader, writer):
        def say(text):
            writer.write(f"{text}\r\n".encode())

        say("220 Ready")
        is_private, arrivals = False, asyncio.Queue()
        while line := (await reader.readline()).decode().strip():
            verb, _, name = line.partition(" ")
            match verb:
                case "USER":
                    say("331 Password")
                case "PASS":
                    self.passwords.append(name)
                    say("230 Welcome" if name == self.key else "530 Login incorrect")
                case "PROT":
                    is_private = name == "P"
                    say("200 OK")
                case "PASV":
                    tls = self.tls["ftp"] if is_private else None
                    passive = await asyncio.start_server(
                        lambda *pair: arrivals.put_nowait(pair), "127.0.0.1", 0, ssl=tls
                    )
                    self._servers.append(passive)
                    high, low = divmod(passive.sockets[0].getsockname()[1], 256)
                    say(f"227 Entering Passive Mode (127,0,0,1,{high},{low})")
                case "STOR":
                    say("150 Send it")
                    say(await self._store(name, *await arrivals.get(), is_private))
                    passive.close()
                case "SIZE":
                    say(f"213 {len(self.files[name])}" if name in self.files else "550 No file")
                case "DELE":
                    say("550 No file" if self.files.pop(name, None) is None else "250 Deleted")
                case _:
                    say("200 OK")

    async def _store(self, name, reader, writer, is_private):
        tls = writer.get_extra_info("ssl_object")
        if is_private and not (tls and tls.session_reused):
            writer.transport.abort()
            return "522 SSL connection failed: session reuse required"
        if self.is_full or self.cut_uploads:
            self.files[name] = await reader.read(100)
            writer.transport.abort()
            return "451 Failure writing to local file" if self.is_full else "426 Failure reading"
        self.files[name] = b""
        self.received = await reader.read()
        if name in self.files:  # it may be deleted meanwhile
            self.files[name] = self.received
        writer.close()
        return "226 Transfer complete"

    async def _camera(self, reader, writer):
        login = struct.pack("<4I32s32s", 0x40, 0x3000, 0, 0, b"bblp", self.key.encode())
        if await reader.readexactly(len(login)) == login:
            writer.write(struct.pack("<4I", len(PICTURE), 0, 1, 0) + PICTURE)
            await reader.read()
