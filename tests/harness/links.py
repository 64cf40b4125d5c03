"""What the tests of Spoolman, notifiers and MQTT share."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PICTURE = b"\xff\xd8\xff\xe0" + bytes(range(256)) + b"\xff\xd9"
CALLS = {
    "NOTIFY": ["notify", {"name": "macro", "message": "Change <b>it</b>"}],
    "NOBODY": ["notify", {"name": "nobody"}],
    "PUBLISH": ["publish_mqtt_topic", {"topic": "/alert", "payload": [True], "use_prefix": True}],
}
MACROS = f"""
[gcode_macro CALL]
variable_calls: {CALLS}
"""
MACROS += """gcode:
  {% set method, arguments = calls[params.WHAT] %}
  {action_call_remote_method(method, **arguments)}

[gcode_macro SET_ACTIVE_SPOOL]
gcode:
  {action_call_remote_method("spoolman_set_active_spool", spool_id=params.ID|int)}
"""


def toml(tables):
    """`{"a.b": {"c": 1}}` gives the table `[a.b]`."""

    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {text(v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {text(value)}\n" for key, value in options.items())
        for name, options in tables.items()
    )


async def start_with(stack, tables):
    """One simulated printer, with macros that call the remote methods."""
    stack.data.mkdir(mode=0o700)
    (stack.data / "hotbed.toml").write_text(toml(tables))
    await stack.start("--sim", 1, "--sim-speed", 20)
    await stack.wait_until_ready()
    config = stack.data / "printers/sim1/config/printer.cfg"
    config.write_text(MACROS + config.read_text())
    await stack.post("/printer/restart")
    await stack.wait_for("gcode_macro CALL", calls=CALLS)
    await stack.wait_until_ready()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        status, answer = self.server.answer(self.command, self.path, body)
        if status:  # otherwise it hangs up
            self.send_response(status)
            is_picture = isinstance(answer, bytes)
            self.send_header("Content-Type", "image/jpeg" if is_picture else "application/json")
            self.end_headers()
            self.wfile.write(answer if is_picture else json.dumps(answer).encode())

    do_POST = do_PUT = do_DELETE = do_GET

    def log_message(self, *_):
        pass


class WebServer(ThreadingHTTPServer):
    """Runs until `close`. A subclass gives `answer(verb, path, body) -> (status, answer)`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()


class Inbox(WebServer):
    """Takes Apprise's `json://` messages, plays a camera, and never answers below `/hang`."""

    def __init__(self):
        self.messages = []
        super().__init__()

    def at(self, path):
        return [body for where, body in self.messages if where == path]

    def answer(self, verb, path, body):
        if path.startswith("/hang"):
            self.closing.wait()
            return None, None
        if verb == "GET":
            return (200, PICTURE) if path.startswith("/camera") else (404, {})
        self.messages.append((path, body))
        return 200, {}
