"""What clients may set for a timelapse, and how its frames and jobs are kept."""

import asyncio
import shutil

import pytest

from harness.peers import missing
from harness.timelapse import jpeg, probe
from hotbed_farm._timelapse.frames import Frames
from hotbed_farm._timelapse.renders import Renders
from hotbed_farm._timelapse.roots import TimelapseRoots
from hotbed_farm._timelapse.settings import Options, TimelapseSettings, sort_out
from hotbed_proto.errors import NoSpace, TooLarge

ROOMY = TimelapseSettings(keep_free_mib=0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("extraoutputparams", "other.mp4"),
        ("extraoutputparams", "-preset fast; true"),
        ("extraoutputparams", "-preset -y"),
        ("extraoutputparams", "-preset"),
        ("extraoutputparams", "-i other.mp4"),
        ("extraoutputparams", "-vf movie=other.mp4"),
        ("extraoutputparams", "-vf hflip;movie=other.mp4"),
        ("extraoutputparams", "-vf scale=1:1[a]"),
        ("extraoutputparams", "-vf scale=/w=other"),
        ("extraoutputparams", "-vf 'hflip"),
        ("pixelformat", "yuv420p other.mp4"),
        ("time_format_code", "%999999999Y"),
        ("parkpos", "center\nM104 S300"),
        ("park_time", 5.1),
        ("park_time", "nan"),
        ("targetlength", 0),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    good, (fault,) = sort_out({name: value, "autorender": "false"})
    assert good == {"autorender": False}
    assert fault.startswith(f"{name}: ")


def frames_in(folder, limits=ROOMY):
    folder.mkdir(exist_ok=True)
    return Frames(folder, limits)


def test_frames_outlast_a_restart_but_not_the_next_print(tmp_path):
    frames = frames_in(tmp_path / "frames")
    frames.begin("one", "a.gcode")
    frames.add(b"picture")
    frames = frames_in(tmp_path / "frames")
    frames.begin("one", "a.gcode")
    assert frames.last == "frame000001.jpg"
    frames.begin("two", "b.gcode")
    assert (frames.count, list(frames.folder.iterdir())) == (0, [])


def test_frames_do_not_fill_the_disk(tmp_path):
    frames = frames_in(tmp_path / "frames", TimelapseSettings(frames_mib=1, keep_free_mib=0))
    frames.add(bytes(2**20))
    with pytest.raises(TooLarge, match="1 MiB"):
        frames.add(b"x")
    with pytest.raises(NoSpace):
        frames_in(tmp_path / "frames", TimelapseSettings(keep_free_mib=2**40)).add(b"x")


async def test_a_waiting_video_outlasts_a_restart_the_next_print_and_a_failure(tmp_path):
    if not shutil.which("ffmpeg"):
        missing("install ffmpeg")
    roots, events = TimelapseRoots(tmp_path, lambda _: None), asyncio.Queue()
    roots.create("one")
    frames = Frames(roots.frames("one"), ROOMY)
    frames.begin("first", "é" * 200)
    frames.add(jpeg((160, 120)))

    def start():
        return Renders(tmp_path / ".jobs", ROOMY, roots, lambda _, event: events.put_nowait(event))

    halved = Options(time_format_code="/../../x", extraoutputparams="-vf 'scale=iw/2:-2' -g 5")
    before = start()
    for options in Options(pixelformat="nothing"), halved, halved:
        await before.add("render", "one", frames, options, [])
    frames.begin("second", "b.gcode")

    after, results = start(), []
    await after.recall()
    running = asyncio.create_task(after.run())
    while len(results) < 3:
        if "msg" in (event := await events.get()):
            results.append(event)
    running.cancel()
    assert [each["status"] for each in results] == ["error", "success", "success"]
    assert "nothing" in results[0]["msg"]
    videos = list(roots.videos("one").glob("*.mp4"))
    assert [(probe(each)["width"], probe(each)["nb_read_frames"]) for each in videos] == [
        (80, "6")
    ] * 2
