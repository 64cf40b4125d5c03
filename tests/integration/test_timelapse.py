"""Timelapses, with real ffmpeg. test_real_timelapse.py has the real macros."""

import io
import zipfile
from contextlib import closing
from urllib.parse import quote

from PIL import Image

from harness.stack import frozen
from harness.timelapse import (
    FRAME_MACRO,
    SETTINGS,
    Camera,
    change,
    frames_taken,
    jpeg,
    layers,
    probe,
    start_with_macros,
    videos,
)
from harness.waiting import until

# They have only the names that the node relies on.
MACROS = """
[gcode_macro _SET_TIMELAPSE_SETUP]
gcode:
  SET_GCODE_VARIABLE MACRO=TIMELAPSE_TAKE_FRAME VARIABLE=enable VALUE={params.ENABLE}

[gcode_macro TIMELAPSE_TAKE_FRAME]
variable_enable: False
variable_takingframe: False
gcode:
  PAUSE
  SET_GCODE_VARIABLE MACRO=TIMELAPSE_TAKE_FRAME VARIABLE=takingframe VALUE=True
  UPDATE_DELAYED_GCODE ID=go_on DURATION=0.2
  {action_call_remote_method("timelapse_newframe", macropark={"enable": True, "time": 0.05})}

[delayed_gcode go_on]
gcode:
  {% set waits = printer["gcode_macro TIMELAPSE_TAKE_FRAME"].takingframe %}
  {"UPDATE_DELAYED_GCODE ID=go_on DURATION=0.2" if waits else "RESUME"}
"""


async def test_a_print_becomes_a_video_and_never_waits_for_one(stack):
    with closing(Camera()) as camera:
        await start_with_macros(
            stack, MACROS, camera, "--sim-speed", 20, timelapse={"max_frames": 4}
        )
        info = await stack.get("/server/info")
        assert "timelapse" in info["components"]
        assert {"timelapse", "timelapse_frames"} < set(info["registered_directories"])
        client = await stack.websocket()
        await stack.post("/server/webcams/item", name="cam", rotation=90)
        await change(stack, output_framerate="10", duplicatelastframe=2, saveframes=True)
        await change(stack, time_format_code="/today")
        refusal = await stack.http.post(SETTINGS, json={"parkpos": "center\nM112", "call": 1})
        assert refusal.status_code == 400
        assert "parkpos" in refusal.text

        # The fifth layer is beyond the limit.
        await stack.upload("it's $(a) part.gcode", layers(5), print="true")
        (name,) = await videos(stack, 1)
        assert name == "timelapse_it's $(a) part.gcode__today.mp4"
        video = probe(stack.data / "farm/timelapse/sim1/videos" / name)
        assert (video["codec_name"], video["r_frame_rate"]) == ("h264", "10/1")
        assert (video["width"], video["height"], video["nb_read_frames"]) == (120, 160, "6")
        assert camera.asked == 5  # the rehearsal before the print took none
        stem = f"/server/files/timelapse/{quote(name.removesuffix('.mp4'))}"
        preview = Image.open(io.BytesIO((await stack.http.get(f"{stem}.jpg")).content))
        assert preview.getpixel((110, 10))[0] > 200  # a turn to the right takes the red there
        archive = zipfile.ZipFile(io.BytesIO((await stack.http.get(f"{stem}_frames.zip")).content))
        assert [archive.read(each) for each in archive.namelist()] == [jpeg()] * 4
        await until(lambda: name in str(client.heard["notify_timelapse_event"]))
        await until(lambda: name in str(client.heard["notify_filelist_changed"]))
        frame = "/server/files/timelapse_frames/frame000004.jpg"
        assert (await stack.http.get(frame)).content == jpeg()
        assert (await stack.http.delete(frame)).status_code == 403
        outside = {"source": f"timelapse/{name}", "dest": "timelapse/../../../out.mp4"}
        assert (await stack.http.post("/server/files/move", json=outside)).status_code == 400
        assert (await stack.http.delete(f"{stem}.mp4")).is_success

        # The farm dies in mid-print.
        await stack.upload(
            "second.gcode", layers(2, end="PAUSE\nTIMELAPSE_TAKE_FRAME\n"), print="true"
        )
        await until(lambda: camera.asked == 7)
        await until(lambda: (stack.data / "farm/timelapse/sim1/frames/frame000002.jpg").exists())
        await stack.wait_for(FRAME_MACRO, takingframe=False)
        await stack.wait_for("virtual_sdcard", is_active=False)
        await stack.kill("farm")
        await stack.gcode("RESUME")
        assert await frames_taken(stack, 3) == 3
        (name,) = await videos(stack, 1)
        assert probe(stack.data / "farm/timelapse/sim1/videos" / name)["nb_read_frames"] == "5"

        # The camera hangs, and then the farm does too.
        camera.hangs = True
        await stack.upload("third.gcode", layers(3), print="true")
        await until(lambda: camera.asked == 9)
        with frozen(stack.pids()["farm"]):
            await stack.wait_for("print_stats", filename="third.gcode", state="complete")
