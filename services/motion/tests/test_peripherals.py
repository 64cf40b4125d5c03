"""Real Moonraker and the node read the same made-up sysfs, and ask the same made-up camera."""

import json
import os
import socket
import struct
import subprocess
import sys

import pytest

from harness.peers import peer
from hotbed_motion.node.computer._peripherals import can

USB = "sys/devices/usb1"
BOARD, CAMERA, UART = f"{USB}/1-1", f"{USB}/1-2", "sys/devices/platform/fe201000.serial"
IDS = """# a comment
046d  Logitech, Inc.
\t0825  Webcam C270
1d50  OpenMoko, Inc
\t614e  Klipper 3d-Printer Firmware
C 02  Communications
C ef  Miscellaneous Device
\t02  Common Class
\t\t01  Interface Association
HID 02  Not a class
"""
# The kernel's own header lays the answers out.
CAMERA_DRIVER = r"""
#include <errno.h>
#include <linux/videodev2.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>
int ioctl(int fd, unsigned long request, void *data) {
    struct v4l2_capability *about = data;
    struct v4l2_fmtdesc *format = data;
    struct v4l2_frmsizeenum *size = data;
    switch ((unsigned)request) {
    case VIDIOC_QUERYCAP:
        *about = (struct v4l2_capability){"uvcvideo", "C270", "usb-1.2", 0x060115, ~0u};
        about->device_caps = lseek(fd, 0, SEEK_END) ? V4L2_CAP_META_CAPTURE : 0x35fffff7;
        return 0;
    case VIDIOC_ENUM_FMT:
        if (format->index > 1 || format->type != V4L2_BUF_TYPE_VIDEO_CAPTURE) break;
        format->flags = format->index ? V4L2_FMT_FLAG_COMPRESSED : 0;
        format->pixelformat = format->index ? V4L2_PIX_FMT_MJPEG : V4L2_PIX_FMT_YUYV;
        strcpy((char *)format->description, format->index ? "Motion-JPEG" : "YUYV 4:2:2");
        return 0;
    case VIDIOC_ENUM_FRAMESIZES:
        if (size->index > (size->pixel_format == V4L2_PIX_FMT_MJPEG)) break;
        size->type = V4L2_FRMSIZE_TYPE_DISCRETE;
        size->discrete = (struct v4l2_frmsize_discrete){640 << size->index, 480 << size->index};
        return 0;
    default:
        return syscall(SYS_ioctl, fd, request, data);
    }
    errno = EINVAL;
    return -1;
}
"""
OURS = """
import json, pathlib, sys
from hotbed_motion.node.computer._peripherals import serial, usb, video
root = pathlib.Path(sys.argv[1])
print(json.dumps([usb.devices(root), serial.ports(root), video.cameras(root)]))
"""
THEIRS = """
import json, pathlib, sys, types
from moonraker.components.machine import Machine
from moonraker.utils import sysfs_devs as found
root = sys.argv[1]
def below_root(path):
    return pathlib.Path(root + path if path.startswith(("/sys", "/dev")) else path)
found.pathlib = types.SimpleNamespace(Path=below_root)
server = types.SimpleNamespace(get_app_args=lambda: {"data_path": root + "/usr/share"})
usb = Machine._do_usb_detect(types.SimpleNamespace(server=server))
print(json.dumps([usb, found.find_serial_devices(), found.find_video_devices()]))
"""


def make_computer(root):
    files = {
        "usr/share/misc/usb.ids": IDS,
        f"{BOARD}/product": "stm32f446xx",
        f"{BOARD}/serial": "3A0021",
        "sys/class/tty/tty0/dev": "4:0",
        "sys/class/video4linux/video0/name": "C270 HD",
        "dev/video1": "metadata",
    }
    names = ("busnum", "devnum", "idVendor", "idProduct")
    names += ("bDeviceClass", "bDeviceSubClass", "bDeviceProtocol")
    facts = {USB: "1 1 ffff 0001 00 00 00", BOARD: "1 4 1d50 614e 02 00 00"}
    for folder, values in (facts | {CAMERA: "1 12 046d 0825 ef 02 01"}).items():
        files |= {f"{folder}/{n}": value for n, value in zip(names, values.split(), strict=True)}
    for port, kind, address in (("ttyAMA0", "32", "0x0"), ("ttyS1", "0", "0x2F8")):
        uart = {"type": kind, "port": address, "uartclk": "48000000"}
        files |= {f"sys/class/tty/{port}/{name}": value for name, value in uart.items()}
    links = {
        **{f"sys/bus/usb/devices/{f.split('/')[-1]}": f for f in (USB, BOARD, CAMERA)},
        "sys/class/tty/ttyACM0/device": f"{BOARD}/1-1:1.0",
        f"{BOARD}/1-1:1.0/driver": "sys/drivers/cdc_acm",
        "sys/class/tty/ttyAMA0/device": UART,
        f"{UART}/driver": "sys/drivers/uart-pl011",
        "sys/class/tty/ttyS1/device": "sys/devices/serial8250",
        "sys/devices/serial8250/driver": "sys/drivers/serial8250",
        "sys/class/video4linux/video0/device": f"{CAMERA}/1-2:1.0",
        "sys/class/video4linux/video1/device": f"{CAMERA}/1-2:1.0",
        "dev/serial/by-id/usb-Klipper_stm32f446xx-if00": "dev/ttyACM0",
        "dev/v4l/by-path/usb-0:1.2-video-index0": "dev/video0",
    }
    for link, target in links.items():
        (root / link).parent.mkdir(parents=True, exist_ok=True)
        (root / link).symlink_to(root / target)
        if target.startswith("sys"):
            (root / target).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    (root / "dev/video0").touch()


@pytest.mark.slow
def test_the_node_finds_what_moonraker_finds(tmp_path):
    python = peer("MOONRAKER_PYTHON", "a Python that has Moonraker")
    make_computer(tmp_path)
    driver = tmp_path / "camera.so"
    compile_it = ["cc", "-shared", "-fPIC", "-o", driver, "-xc", "-"]
    subprocess.run(compile_it, input=CAMERA_DRIVER, text=True, check=True)

    def found_by(program, script):
        environ = os.environ | {"LD_PRELOAD": str(driver)}
        lists = json.loads(subprocess.check_output([program, "-c", script, tmp_path], env=environ))
        return [{d.get("device_name") or d["usb_location"]: d for d in each} for each in lists]

    theirs = found_by(python, THEIRS)
    assert list(map(len, theirs)) == [3, 2, 1]
    assert found_by(sys.executable, OURS) == theirs


def test_boards_answer_on_can_as_klippers_protocol_says():
    host, wire = socket.socketpair(type=socket.SOCK_SEQPACKET)
    answers = ["20 112233445566 01", "20 aabbccddeeff 11", "20 010203040506", "20 11", "21" * 8]
    with host, wire:
        for data in map(bytes.fromhex, [*answers, answers[0]]):
            wire.send(struct.pack("=IB3x8s", 0x3F1, len(data), data))
        assert can.unassigned_boards(host, 0.3) == [
            {"uuid": "112233445566", "application": "Klipper"},
            {"uuid": "aabbccddeeff", "application": "Katapult"},
            {"uuid": "010203040506", "application": "Unknown"},
        ]
        assert struct.unpack("=IB3x8s", wire.recv(16)) == (0x3F0, 1, bytes(8))
