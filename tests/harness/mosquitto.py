"""A Mosquitto on a loopback port, and a client of it that remembers what it hears."""

import json
import socket
import subprocess
from collections import defaultdict
from contextlib import suppress

from paho.mqtt.client import CallbackAPIVersion, Client

from harness.ports import free_port
from harness.programs import find_program
from harness.waiting import until

USER, PASSWORD = "printers", "broker-secret"


class Mosquitto:
    def __init__(self, folder, *lines):
        self.port, self.process = free_port(), None
        self._config, passwords = folder / "mosquitto.conf", folder / "mosquitto.passwords"
        command = [find_program("mosquitto_passwd"), "-b", "-c", passwords, USER, PASSWORD]
        subprocess.run(command, check=True)
        # As root, it would become a user who cannot read the test's folder.
        own = [f"listener {self.port} 127.0.0.1", f"password_file {passwords}", "user root"]
        self._config.write_text("\n".join([*own, "log_dest none", *lines, ""]))

    @property
    def settings(self):
        return {"address": "127.0.0.1", "port": self.port, "username": USER, "password": PASSWORD}

    async def start(self):
        command = [find_program("mosquitto"), "-c", self._config]
        self.process = subprocess.Popen(command)  # noqa: ASYNC220 - it returns at once
        await until(self._accepts)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _accepts(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False


class Bystander:
    """`heard` has the payloads of every topic. `answers` maps a topic to a function of them."""

    def __init__(self, broker):
        self.heard, self.answers, self.is_subscribed = defaultdict(list), {}, False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(USER, PASSWORD)
        client.reconnect_delay_set(0.05, 0.05)
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_subscribe = lambda *_: setattr(self, "is_subscribed", True)
        client.on_message = lambda _client, _data, message: self._hear(message)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self._client.publish(topic, text, retain=retain)

    def json(self, topic):
        return [json.loads(text) for text in self.heard[topic] if text]

    async def ask(self, instance, id, method, **params):
        request = {"jsonrpc": "2.0", "method": method, "params": params, "id": id}
        self.publish(f"{instance}/moonraker/api/request", request)
        topic = f"{instance}/moonraker/api/response"
        return (await until(lambda: [each for each in self.json(topic) if each["id"] == id]))[0]

    def _hear(self, message):
        self.heard[message.topic].append(text := message.payload.decode())
        if answer := self.answers.get(message.topic):
            answer(text)


def play_tasmota(client):
    state = ["OFF"]

    def obey(command):
        state[0] = command.upper() or state[0]
        client.publish("stat/plug", state[0])

    client.answers["cmnd/plug"] = obey
