"""Other projects' servers that play a Bambu Lab printer, or a part of one. All stay on loopback."""

import asyncio
import getpass
import json
import os
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from paho.mqtt.client import CallbackAPIVersion, Client

from harness.certificates import write_certificate
from harness.peers import peer
from harness.ports import free_port
from harness.programs import find_program, running
from harness.waiting import until

KEY, SERIAL = "12345678", "00M09A391800001"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
# FDM Monster's mock would listen on every interface.
ONLY_LOOPBACK = """
const { Server } = require("node:net"), listen = Server.prototype.listen;
Server.prototype.listen = function (port, _, ...rest) {
  return listen.call(this, port, "127.0.0.1", ...rest);
};
"""


async def listening(*ports):
    def accepts(port):
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True
        return False

    await until(lambda: all(map(accepts, ports)), poll_s=0.1)


def _printer(mqtt, ftp, **more):
    address = f"127.0.0.1:{mqtt}?ftp={ftp}"
    return SimpleNamespace(address=address, spec=f"bambu:{address}", key=KEY, **more)


@asynccontextmanager
async def bambuddy(folder):
    """It takes uploads and starts, and then stays in PREPARE. It knows no pause and no stop."""
    checkout = peer("BAMBUDDY", "a checkout of Bambuddy")
    mqtt, ftp, log = free_port(), free_port(), folder / "starts"
    certificate = write_certificate(folder / "bambuddy.pem", SERIAL)
    launcher = Path(__file__).with_name("bambuddy_launcher.py")
    arguments = [checkout, folder, certificate, SERIAL, KEY, str(mqtt), str(ftp)]
    log.touch()

    def starts():
        return [json.loads(line) for line in log.read_text().splitlines()]

    with running([sys.executable, "-P", launcher, *arguments], **QUIET):
        await listening(mqtt, ftp)
        yield _printer(mqtt, ftp, card=folder / "card", starts=starts)


@asynccontextmanager
async def fdm_monster(folder):
    """It plays a print of 20 seconds, through Mosquitto. Its FTP server has its own certificate."""
    home = peer("FDM_MONSTER_BAMBU", "a folder with FDM Monster's mock-bambu.server.ts")
    mqtt, ftp = free_port(), free_port()
    certificate = write_certificate(folder / "broker.pem", SERIAL)
    passwords, config, prelude = (folder / name for name in ("passwords", "conf", "prelude.cjs"))
    command = [find_program("mosquitto_passwd"), "-b", "-c", passwords, "bblp", KEY]
    await asyncio.to_thread(subprocess.run, command, check=True)
    lines = [f"listener {mqtt} 127.0.0.1", f"certfile {certificate}", f"keyfile {certificate}"]
    config.write_text("\n".join([*lines, f"password_file {passwords}", "user root", ""]))
    prelude.write_text(ONLY_LOOPBACK)
    mock = [find_program("node"), "--require", prelude, "--import", "tsx", "mock-bambu.server.ts"]
    with ExitStack() as stack:
        stack.enter_context(running([find_program("mosquitto"), "-c", config], **QUIET))
        await listening(mqtt)
        heard = stack.enter_context(_Relay(mqtt)).heard
        mock += [str(ftp), str(mqtt), SERIAL, KEY]
        environment = {**os.environ, "TMPDIR": str(folder)}
        stack.enter_context(running(mock, cwd=home, env=environment, **QUIET))
        await listening(ftp)
        await until(lambda: heard)

        def starts():
            return [each["print"] for each in heard if "url" in each.get("print", ())]

        yield _printer(mqtt, ftp, card=folder / "bambu-mock-ftp" / SERIAL, starts=starts)


class _Relay:
    """The mock listens for commands on the topic of its reports, so this copies them there."""

    def __init__(self, port):
        self.heard, self._client = [], Client(CallbackAPIVersion.VERSION2)
        self._client.username_pw_set("bblp", KEY)
        self._client.tls_set(cert_reqs=ssl.CERT_NONE)
        self._client.on_connect = lambda *_: self._client.subscribe("#")
        self._client.on_message = self._hear
        self._client.connect("127.0.0.1", port)

    def __enter__(self):
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def _hear(self, client, _, message):
        if message.topic.endswith("/request"):
            client.publish(f"device/{SERIAL}/report", message.payload)
        else:
            self.heard.append(json.loads(message.payload))


@asynccontextmanager
async def vsftpd(folder, *, room=None):
    """The FTP server of the X1 series, which insists on a resumed TLS session. It gives its port.

    It has no users but the system's, so here it takes `anonymous`. `room` limits a file's bytes.
    """
    program, port, card = peer("VSFTPD", "the vsftpd program"), free_port(), folder / "card"
    card.mkdir()
    switched_on = """listen run_as_launching_user anonymous_enable write_enable anon_upload_enable
        anon_other_write_enable ssl_enable implicit_ssl allow_anon_ssl require_ssl_reuse
        strict_ssl_read_eof"""
    lines = [f"{name}=YES" for name in switched_on.split()]
    lines += ["listen_address=127.0.0.1", f"listen_port={port}", f"anon_root={card}"]
    lines += [f"ftp_username={getpass.getuser()}", "ssl_ciphers=HIGH"]
    lines += [f"rsa_cert_file={write_certificate(folder / 'vsftpd.pem', SERIAL)}"]
    (folder / "vsftpd.conf").write_text("\n".join([*lines, "seccomp_sandbox=NO", ""]))
    limit = ["sh", "-c", f'trap "" XFSZ; exec prlimit --fsize={room} "$@"', "sh"] if room else []
    with running([*limit, program, folder / "vsftpd.conf"], cwd=card, **QUIET):
        await listening(port)
        yield port


@asynccontextmanager
async def rtsp_camera(folder, key):
    """MediaMTX with a test picture in H.264, at the path and with the login of an X1's camera."""
    program, plain, port = peer("MEDIAMTX", "the mediamtx program"), free_port(), free_port()
    certificate = str(write_certificate(folder / "camera.pem", SERIAL))
    config = {
        **dict.fromkeys(("rtmp", "hls", "webrtc", "srt", "api", "metrics", "playback"), False),
        "rtspEncryption": "optional",
        "rtspTransports": ["tcp"],
        "rtspAddress": f"127.0.0.1:{plain}",
        "rtspsAddress": f"127.0.0.1:{port}",
        "rtspServerKey": certificate,
        "rtspServerCert": certificate,
        "rtspAuthMethods": ["digest"],
        "authInternalUsers": [
            {"user": "bblp", "pass": key, "permissions": [{"action": "read"}]},
            {"user": "camera", "pass": "camera", "permissions": [{"action": "publish"}]},
        ],
        "paths": {"streaming/live/1": {}},
    }
    (folder / "mediamtx.yml").write_text(json.dumps(config))
    film = "-re -f lavfi -i testsrc=size=320x240:rate=10 -c:v libx264 -g 5 -pix_fmt yuv420p -f rtsp"
    target = ["-rtsp_transport", "tcp", f"rtsp://camera:camera@127.0.0.1:{plain}/streaming/live/1"]
    with running([program, folder / "mediamtx.yml"], cwd=folder, **QUIET):
        await listening(plain, port)
        with running([find_program("ffmpeg"), "-nostdin", *film.split(), *target], **QUIET):
            yield port
