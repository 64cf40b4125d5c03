"""One visit to every method of Moonraker's API, which is the same for any server."""

import asyncio
from collections import defaultdict

from websockets import InvalidHandshake

from harness.sliced_file import sliced_file
from harness.waiting import until
from harness.websocket import RpcError, Websocket

PASSWORD = "a long password"
PLUG = "plug"


class Tour:
    """`replies` has what each method answered, in order: `{"result": …}` or `{"error": CODE}`."""

    def __init__(self, http, camera_url, topic):
        self.replies = defaultdict(list)
        self._http = http
        self._camera_url = camera_url
        self._topic = topic
        self._sockets = []

    async def connect(self):
        url = f"ws://127.0.0.1:{self._http.base_url.port}/websocket"
        key = self._http.headers.get("X-Api-Key")
        self._sockets.append(await Websocket.open(url, {"X-Api-Key": key} if key else {}))
        return self._sockets[-1]

    async def close(self):
        for socket in self._sockets:
            await socket.close()

    async def call(self, name, socket=None, /, **params):
        try:
            reply = {"result": await (socket or self.client).call(name, **params)}
        except RpcError as error:
            reply = {"error": error.code, "message": str(error)}
        self.replies[name].append(reply)
        return reply.get("result")

    async def calls(self, prefix, names, /, **params):
        for name in names.split():
            await self.call(f"{prefix}.{name}", **params)

    def hears(self, notification):
        return until(lambda: self.client.heard[notification])

    async def run(self):
        self.client = await self.connect()
        await self._server()
        await self._files()
        await self._printing()
        await self._links()
        await self._agents()
        await self._machine()
        await self._users()
        await self._restarts()
        await self._database()

    async def _server(self):
        about = {"client_name": "tour", "version": "1", "type": "web", "url": "http://localhost"}
        await self.call("server.connection.identify", **about)
        (await self.call("server.info"))["warnings"].clear()  # they are about the test's folders
        await self.calls("server", "config websocket.id")
        await self.calls("server.announcements", "list update feeds")
        await self.call("server.announcements.dismiss", entry_id="absent")
        await self.calls("server.announcements", "post_feed delete_feed", name="mainsail")
        camera = {"snapshot_url": self._camera_url, "stream_url": self._camera_url}
        await self.call("server.webcams.post_item", name="bed", **camera)
        await self.calls("server.webcams", "list get_item test delete_item get_item", name="bed")

    async def _files(self):
        for name, laps in (("long.gcode", 5000), ("short.gcode", 1)):
            reply = await self._http.post(
                "/server/files/upload", files={"file": (name, sliced_file(laps))}
            )
            self.replies["server.files.upload"].append({"result": reply.json()})
        await self.calls("server.files", "metascan metadata thumbnails", filename="long.gcode")
        await self.call("server.files.metadata", filename="absent.gcode")
        await self.call("server.files.post_directory", path="gcodes/parts")
        await self.calls("server.files", "roots list")
        await self.call("server.files.get_directory", path="gcodes", extended=True)
        await self.call("server.files.copy", source="gcodes/short.gcode", dest="gcodes/a.gcode")
        await self.call("server.files.move", source="gcodes/a.gcode", dest="gcodes/parts/b.gcode")
        await self.call("server.files.zip", items=["gcodes/parts"], dest="config/parts.zip")
        await self.calls("server.files", "delete_file delete_file", path="gcodes/parts/b.gcode")
        await self.call("server.files.delete_directory", path="gcodes/parts", force=True)

    async def _printing(self):
        def is_in(state):
            return until(lambda: self.client.status["print_stats"]["state"] == state)

        async def ended():
            jobs = (await self.client.call("server.history.list"))["jobs"]
            return [job for job in jobs if job["status"] != "in_progress"]

        objects = {"print_stats": None, "toolhead": ["position"]}
        await self.calls("printer.objects", "list query subscribe", objects=objects)
        await self.calls("printer", "info gcode.help query_endstops.status")
        await self.call("printer.gcode.script", script="G1 X10")  # it is not homed
        await self.call("printer.gcode.script", script="M114")
        await self.call("printer.print.start", filename="long.gcode")
        await is_in("printing")
        await self.call("server.job_queue.pause")
        queue = await self.call("server.job_queue.post_job", filenames=["short.gcode"] * 2)
        ids = [job["job_id"] for job in queue["queued_jobs"]]
        await self.call("server.job_queue.jump", job_id=ids[1])
        await self.call("server.job_queue.status")
        await self.call("server.job_queue.delete_job", job_ids=ids)
        for family in ("print", "pause_resume"):
            for verb, state in (("pause", "paused"), ("resume", "printing")):
                await self.call(f"printer.{family}.{verb}")
                await is_in(state)
        await self.call("printer.print.cancel")
        await is_in("cancelled")
        await self.call("printer.pause_resume.cancel")
        await self.call("server.job_queue.start")
        job, *_ = await until(ended)
        await self.calls("server.history", "list totals reset_totals")
        await self.calls("server.history", "get_job delete_job get_job", uid=job["job_id"])
        await self.calls("server", "temperature_store gcode_store")

    async def _links(self):
        await self.calls("machine.device_power", "on status off", **{PLUG: None})
        await self.calls("machine.device_power", "devices get_device", device=PLUG)
        await self.call("machine.device_power.post_device", device=PLUG, action="toggle")
        await self.call("server.notifiers.list")
        await self.call("server.spoolman.post_spool_id", spool_id=1)
        await self.calls("server.spoolman", "status get_spool_id")
        for is_new in (False, True):
            ask = {"request_method": "GET", "path": "/v1/spool/1", "use_v2_response": is_new}
            await self.call("server.spoolman.proxy", **ask)
        topic = {"topic": f"{self._topic}/kept"}
        await self.call("server.mqtt.publish", payload={"a": 1}, retain=True, **topic)
        await self.call("server.mqtt.subscribe", timeout=30, **topic)
        await self.client.call("server.mqtt.publish", topic="meter", payload="7", retain=True)

        async def has_reading():
            readings = await self.client.call("server.sensors.measurements")
            return readings["meter"].get("power")

        await until(has_reading, poll_s=0.2)
        await self.call("server.sensors.list", extended=True)
        await self.calls("server.sensors", "info measurements", sensor="meter", extended=True)

    async def _agents(self):
        agent = await self.connect()
        agent.answers["echo"] = lambda params: {"result": params}
        about = {"client_name": "pager", "version": "1", "type": "agent", "url": "http://localhost"}
        await self.call("server.connection.identify", agent, **about)
        await self.call("server.extensions.list")
        await self.call("server.extensions.request", agent="pager", method="echo", arguments=[1])
        await self.call("server.extensions.request", agent="absent", method="echo")
        await self.call("connection.send_event", event="beep")
        await self.call("connection.send_event", agent, event="beep", data={"times": 2})
        await self.call("connection.register_remote_method", agent, method_name="page")

        async def is_paged():  # Moonraker replies before it has registered the method
            await asyncio.gather(
                self.client.call("printer.gcode.script", script="PAGE"), return_exceptions=True
            )
            return agent.heard["page"]

        assert (await until(is_paged, poll_s=0.2))[0] == {"who": "me"}
        await agent.close()
        await until(lambda: len(self.client.heard["notify_agent_event"]) == 3)

    async def _machine(self):
        await self.calls("machine", "system_info proc_stats sudo.info shutdown reboot")
        await self.call("machine.sudo.password", password=PASSWORD)
        await self.calls("machine.peripherals", "usb serial video")
        await self.call("machine.peripherals.canbus", interface="absent0")
        await self.call("machine.services.stop", service="crowsnest")
        await self.hears("notify_service_state_changed")
        await self.calls("machine.services", "start restart", service="crowsnest")
        await self.call("machine.services.stop", service="sshd")
        await self.call("server.logs.rollover", application="moonraker")
        await self.calls("machine.update", "refresh status system full moonraker klipper")
        await self.calls("machine.update", "upgrade client rollback recover", name="moonraker")

    async def _users(self):
        ada = {"username": "ada", "password": PASSWORD}
        await self.calls("access", "info get_api_key oneshot_token")
        await self.call("access.post_user", await self.connect(), **ada)
        await self.call("access.users.list")
        own = await self.connect()
        await self.call("access.login", own, username="ada", password="a wrong password")
        login = await self.call("access.login", own, **ada)
        await self.call("access.refresh_jwt", own, refresh_token=login["refresh_token"])
        await self.call("access.get_user", own)
        await self.call("access.user.password", own, password=PASSWORD, new_password=PASSWORD * 2)
        own = await self.connect()
        await own.call("access.login", username="ada", password=PASSWORD * 2)
        await self.call("access.logout", own)
        await self.call("access.delete_user", username="ada")
        await self.hears("notify_user_deleted")

    async def _restarts(self):
        heard = self.client.heard
        await self.call("printer.emergency_stop")
        await self.hears("notify_klippy_shutdown")
        for restart in ("firmware_restart", "restart", "gcode.firmware_restart", "gcode.restart"):
            heard["notify_klippy_ready"].clear()
            await self.call(f"printer.{restart}")
            await self.hears("notify_klippy_ready")

    async def _database(self):
        """A restore and a restart both close the sockets, so they come last."""
        item = {"namespace": "tour", "key": "a.b", "value": [1]}
        await self.calls("server.database", "post_item get_item delete_item get_item", **item)
        await self.client.call("server.database.post_item", **item)
        await self.calls("server.database", "post_backup list compact", filename="a.db")
        await self.client.call("server.database.post_backup", filename="b.db")
        await self.call("server.database.delete_backup", filename="b.db")
        await self.call("server.database.restore", filename="a.db")
        await self.client.wait_closed()

        async def reconnects():
            try:
                return await self.connect()
            except (OSError, InvalidHandshake):
                return None

        last = await until(reconnects, poll_s=0.1)
        key = await self.call("access.post_api_key", last)
        self._http.headers["X-Api-Key"] = key
        last = await self.connect()
        await self.call("server.restart", last)
        await last.wait_closed()
        await until(reconnects, poll_s=0.1)  # Moonraker would miss a signal to end before this
