"""A small host for the tests. Its codec follows Klipper's Protocol.md, bit by bit."""

import json
import zlib
from pathlib import Path

from hotbed_sim import standard_config
from hotbed_sim.config import Config
from hotbed_sim.machine import Machine
from hotbed_sim.verbs import Verbs, obey

STANDARD = standard_config(Path("unused"))
EVERYTHING = Path(__file__).with_name("everything.cfg").read_text()


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc


def frame(sequence, payload):
    body = bytes((len(payload) + 5, 0x10 | sequence % 16)) + payload
    return body + crc16(body).to_bytes(2) + b"\x7e"


def unframe(data):
    """The sequence number and payload of each block."""
    blocks = []
    while data:
        block, data = data[: data[0]], data[data[0] :]
        assert block == frame(block[1], block[2:-3])
        blocks.append((block[1] & 0x0F, bytes(block[2:-3])))
    return blocks


def vlq(value):
    size = next((n for n in range(1, 5) if -(1 << 7 * n - 2) <= value < 3 << 7 * n - 2), 5)
    return bytes(value >> 7 * n & 0x7F | 0x80 * (n > 0) for n in reversed(range(size)))


def take_vlq(data):
    size = next(n for n, byte in enumerate(data, 1) if byte < 0x80)
    value = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(reversed(data[:size])))
    return value - (data[0] & 0x60 == 0x60) * (1 << 7 * size), data[size:]


class Host:
    """Talks to one board, with no port between them."""

    def __init__(self, machine, name="mcu"):
        self.machine, self.board = machine, machine.boards[name]
        self.sequence = 0
        self.commands = {"identify": (1, ["offset", "count"])}
        self.responses = {0: "identify_response offset=%u data=%.*s"}
        self.names = {}
        data = b""
        while part := self.ask("identify", len(data), 40)["data"]:
            data += part
        self.dictionary = json.loads(zlib.decompress(data))
        self.hz = self.dictionary["config"]["CLOCK_FREQ"]
        self.responses = {number: form for form, number in self.dictionary["responses"].items()}
        for form, number in self.dictionary["commands"].items():
            command, *parameters = form.split()
            self.commands[command] = number, parameters
        for values in self.dictionary["enumerations"].values():
            for key, value in values.items():
                if isinstance(value, list):
                    self.names |= {f"{key[:-1]}{n}": value[0] + n for n in range(value[1])}
                else:
                    self.names[key] = value

    def encode(self, command, *values):
        number, parameters = self.commands[command]
        assert len(values) == len(parameters)
        payload = vlq(number)
        for value in values:
            value = self.names[value] if isinstance(value, str) else value
            payload += bytes((len(value),)) + value if isinstance(value, bytes) else vlq(value)
        return payload

    def send_raw(self, payload):
        self.board.receive(frame(self.sequence, payload))
        self.sequence += 1

    def send(self, command, *values):
        self.send_raw(self.encode(command, *values))

    def heard(self, name=None):
        """The responses since the last look, or those of them with this name."""
        messages = [self._decode(p) for _, p in unframe(self.board.link.outgoing) if p]
        self.board.link.outgoing.clear()
        return [message for message in messages if name in (None, message["name"])]

    def ask(self, command, *values):
        self.heard()
        self.send(command, *values)
        return self.heard()[-1]

    def configure(self, *commands):
        self.send("allocate_oids", 20)
        for command in commands:
            self.send(*command)
        self.send("finalize_config", 0xC0FFEE42)
        assert self.shutdown is None
        return self

    def ticks(self, seconds):
        return round(seconds * self.hz)

    def clock_in(self, seconds):
        return (self.board.clock.now() + self.ticks(seconds)) % 2**32

    def wait(self, seconds):
        self.machine.timeline.advance(self.machine.timeline.now + seconds)

    def move(self, oid, steps, interval_s=1e-4, in_s=0.01):
        self.send("reset_step_clock", oid, self.clock_in(in_s))
        self.send("set_next_step_dir", oid, steps > 0)
        self.send("queue_step", oid, self.ticks(interval_s), abs(steps), 0)

    def do(self, verb, **arguments):
        return obey(Verbs(self.machine, {}), {"do": verb, **arguments})

    @property
    def report(self):
        return self.do("report")

    @property
    def shutdown(self):
        return self.board.shutdown_reason

    def _decode(self, payload):
        number, payload = take_vlq(payload)
        name, *parameters = self.responses[number].split()
        message = {"name": name}
        for key, kind in (parameter.split("=") for parameter in parameters):
            value, payload = take_vlq(payload)
            if kind.endswith("s"):
                message[key], payload = payload[:value], payload[value:]
            else:
                message[key] = value if kind == "%i" else value % 2**32
        assert not payload
        return message


def connect(config=STANDARD, board="mcu"):
    return Host(Machine(Config(config)), board)


def stepper(oid, step_pin, dir_pin, invert_step=0):
    return "config_stepper", oid, step_pin, dir_pin, invert_step, 144


def low(pin):
    return "set_digital_out", pin, 0


def moving_host():
    """The standard printer with its motors enabled: oids 0 to 3 are X, Y, Z and the extruder."""
    return connect().configure(
        stepper(0, "PA0", "PA1"),
        stepper(1, "PA4", "PA5"),
        stepper(2, "PA8", "PA9"),
        stepper(3, "PB0", "PB1"),
        ("config_endstop", 4, "PA3", 1),
        ("config_trsync", 5),
        ("config_digital_out", 6, "PA2", 0, 1, 0),
        *map(low, ("PA6", "PA10", "PB2")),
    )
