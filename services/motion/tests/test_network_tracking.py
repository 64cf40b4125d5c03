"""Whatever people do at a printer, and whenever we look, each print that we see is told once."""

import random
from dataclasses import replace

import pytest

from hotbed_motion.drivers.network._cameras import _first_jpeg, cameras_of
from hotbed_motion.drivers.network._memory import Stored
from hotbed_motion.drivers.network._report import Job, Report
from hotbed_motion.drivers.network._tracking import Tracker


class Witness:
    def __init__(self):
        self.prints = []

    def print_started(self, file):
        assert not self.prints or self.prints[-1][1], "two prints at once"
        self.prints.append([file.name, None])

    def print_ended(self, end):
        assert self.prints[-1][1] is None, "a print has ended twice"
        self.prints[-1][1] = end.outcome


@pytest.mark.parametrize("has_ids", [True, False])
def test_each_print_that_is_seen_begins_and_ends_once(has_ids):
    for seed in range(300):
        chance, witness = random.Random(seed), Witness()
        tracker, job, number, seen = Tracker(Stored(), witness), None, 0, {}
        tracker.follow(Report())
        for _ in range(40):
            if job is None or not job.is_active:
                if chance.random() < 0.5:
                    number += 1
                    job = Job(chance.choice("ab"), "printing", str(number) * has_ids, 0.0, 0.0)
            else:
                states = ["printing"] * 3 + ["paused", "completed", "cancelled", "error"]
                job = replace(job, state=chance.choice(states), elapsed_s=job.elapsed_s + 60)
            # With no ids, two prints of one file can look the same after a gap.
            if has_ids and chance.random() < 0.3:
                tracker.was_away = True
                continue
            report = Report(job=job)
            if lost := tracker.vanished(report):
                tracker.close(lost, None, report)
                seen[max(seen)][1] = "error"  # nobody has said how it ended
            tracker.follow(report)
            if job:
                seen[number] = [job.name, None if job.is_active else job.state]
            assert witness.prints == list(seen.values()), f"seed {seed}"


def test_the_same_file_begun_anew_while_we_were_away_is_another_print():
    tracker = Tracker(Stored(), Witness())
    tracker.follow(Report(job=Job("a", "printing", elapsed_s=900)))
    tracker.was_away = True
    assert not tracker.vanished(Report(job=Job("a", "printing", elapsed_s=1500)))
    assert tracker.vanished(Report(job=Job("a", "printing", elapsed_s=60)))


def test_a_print_that_ended_before_the_printer_was_added_is_not_recorded():
    witness = Witness()
    tracker = Tracker(Stored(), witness)
    for _ in range(2):
        tracker.follow(Report(job=Job("a", "completed", "7")))
    assert witness.prints == []


def test_a_moonrakers_cameras_are_looked_for_at_the_printer():
    listed = [
        {"name": "relative", "snapshot_url": "/webcam/?action=snapshot"},
        {"name": "local", "service": "mjpegstreamer", "stream_url": "http://127.0.0.1:8080/s"},
        {"name": "no pictures", "service": "webrtc-go2rtc", "stream_url": "/webrtc"},
        {"name": "off", "enabled": False, "snapshot_url": "/s"},
        {"name": "no web", "snapshot_url": "rtsp://camera/s"},
    ]
    assert [list(map(str, each.urls)) for each in cameras_of(listed, "http://voron:7125")] == [
        ["http://voron:7125/webcam/?action=snapshot", "http://voron/webcam/?action=snapshot"],
        ["http://voron:8080/s"],
    ]


def test_a_picture_is_cut_from_a_stream_with_its_thumbnail():
    picture = b"\xff\xd8exif\xff\xd8small\xff\xd9\xff\xdblarge\xff\xd9"
    stream = b"--b\r\nContent-Type: image/jpeg\r\n\r\n" + picture + b"\r\n--b\r\n"
    found = {_first_jpeg(bytearray(stream[:end])) for end in range(len(stream) + 1)}
    assert found == {b"", picture}
