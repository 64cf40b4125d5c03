"""What the tests of timelapses share."""

import io
import json
import shutil
import subprocess

from PIL import Image

from harness.links import WebServer, toml
from harness.peers import missing
from harness.stack import result
from harness.waiting import until

FRAME_MACRO = "gcode_macro TIMELAPSE_TAKE_FRAME"
SETTINGS = "/machine/timelapse/settings"


def jpeg(size=(161, 121)):
    """Red in its top left quarter, and blue elsewhere. H.264 cannot hold its odd sides."""
    picture, out = Image.new("RGB", size, "blue"), io.BytesIO()
    picture.paste("red", (0, 0, size[0] // 2, size[1] // 2))
    picture.save(out, "JPEG")
    return out.getvalue()


class Camera(WebServer):
    def __init__(self):
        self.asked = 0
        self.hangs = False
        self.picture = jpeg
        super().__init__()

    def answer(self, verb, path, body):
        self.asked += 1
        if self.hangs:
            self.closing.wait()
            return None, None
        return 200, self.picture()


def layers(count, end=""):
    layer = "G1 Z{} F600\nG1 X100 Y100 E2 F6000\nG1 X150 Y100 E2\nTIMELAPSE_TAKE_FRAME\n"
    body = "".join(layer.format(number + 1) for number in range(count))
    return f"G28\nM109 S200\nM83\n{body}{end}G1 X120 Y120\nM400\n".encode()


async def start_with_macros(stack, macros, camera, *flags, **tables):
    """One simulated printer, whose config includes these macros."""
    if not shutil.which("ffmpeg"):
        missing("install ffmpeg")
    stack.data.mkdir(mode=0o700)
    (stack.data / "hotbed.toml").write_text(toml(tables))
    await stack.start("--sim", 1, *flags)
    await stack.wait_until_ready()
    assert "timelapse" not in (await stack.get("/server/info"))["components"]
    config = stack.data / "printers/sim1/config/printer.cfg"
    config.with_name("timelapse.cfg").write_text(macros)
    config.write_text("[include timelapse.cfg]\n" + config.read_text())
    await stack.post("/printer/restart")
    await stack.wait_for(FRAME_MACRO, enable=True)
    await stack.wait_until_ready()
    address = f"http://{camera.address}/snapshot"
    await stack.post("/server/webcams/item", name="cam", stream_url=address, snapshot_url=address)


async def change(stack, **settings):
    return result(await stack.http.post(SETTINGS, json=settings))


async def videos(stack, count):
    async def listed():
        files = await stack.get("/server/files/list", root="timelapse")
        found = sorted(each["path"] for each in files if each["path"].endswith(".mp4"))
        return len(found) >= count and found

    return await until(listed, poll_s=0.1)


async def frames_taken(stack, least):
    async def count():
        reply = await stack.http.get("/machine/timelapse/lastframeinfo")
        found = reply.json()["result"]["framecount"] if reply.is_success else 0
        return found >= least and found

    return await until(count, poll_s=0.1)


def probe(video):
    command = ["ffprobe", "-v", "error", "-count_frames", "-show_streams", "-of", "json", video]
    (stream,) = json.loads(subprocess.check_output(command))["streams"]
    return stream
