"""A Docker engine in an emulated computer, for machines that can run none themselves.

The guest reaches no image registry, so it has stand-ins for the base images: Debian Trixie with
this machine's Python, and with Debian's or conda-forge's build of each server. All is kept in one
folder, Docker's cache included, because the first run takes more than an hour.
"""

import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager

from harness import debian
from harness.compose import read_compose
from harness.ports import free_port
from harness.programs import CHECKOUT, find_program

ENGINE = ("docker.io", "docker-cli", "docker-compose", "docker-buildx", "iptables")
SYSTEM = ("linux-image-amd64", "kmod", "iproute2", "openssh-server", "procps", "avahi-daemon")
PYTHON_NEEDS = ("libsqlite3-0", "libffi8", "libreadline8t64", "libncursesw6", "libexpat1", "tzdata")
TOOLS = ("gcc", "g++", "libc6-dev", "make", "nats-server", "prometheus", "minio-client", "wget")
ENTRY_POINTS = {"nats": "nats-server", "s3": "minio", "prometheus": "prometheus"}
INIT = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin
mount -t cgroup2 none /sys/fs/cgroup
mkdir -p /dev/shm /run/sshd && mount -t tmpfs none /dev/shm
modprobe virtio_net && hostname farm
ip link set lo up && ip link set eth0 up
ip address add 10.0.2.15/24 dev eth0 && ip route add default via 10.0.2.2
rm -rf /var/lib/docker/containers  # those of a run that was cut off would all start again
containerd >/var/log/containerd.log 2>&1 &
until ctr version >/dev/null 2>&1; do sleep 1; done
dockerd --containerd /run/containerd/containerd.sock >/var/log/dockerd.log 2>&1 &
until docker version >/dev/null 2>&1; do sleep 1; done
sed -i "s/^.enable-dbus=.*/enable-dbus=no/" /etc/avahi/avahi-daemon.conf && avahi-daemon --daemonize
/usr/sbin/sshd
while :; do sleep 1000 & wait; done
"""


def _add_python(tree):
    skipped = shutil.ignore_patterns("site-packages", "test", "*.a", "*.opt-?.pyc", "share")
    for part in ("lib", "include"):
        source, target = f"{sys.base_prefix}/{part}", tree / "usr/local" / part
        shutil.copytree(source, target, symlinks=True, ignore=skipped, dirs_exist_ok=True)
    shutil.copy(sys.executable, tree / "usr/local/bin/python3")
    (tree / "usr/local/bin/python").symlink_to("python3")
    (tree / "etc/pip.conf").write_text(f"[global]\ncert = {debian.CERTIFICATES}\n")
    debian.run_in(tree, "ldconfig")
    debian.run_in(tree, "python", "-m", "ensurepip", "--default-pip")


def _add_servers(tree):
    shutil.copy(find_program("minio"), tree / "usr/local/bin")
    (tree / "usr/local/bin/mc").symlink_to("/usr/bin/minio-client")
    (tree / "prometheus").mkdir()
    shutil.chown(tree / "prometheus", 65534, 65534)


def _make_disk(folder):
    base = debian.tree(folder / "base")
    slim = debian.tree(folder / "slim", PYTHON_NEEDS, base, _add_python)
    full = debian.tree(folder / "full", TOOLS, slim, _add_servers)
    system = debian.tree(folder / "system", SYSTEM + ENGINE, base)
    for name, image in ("slim", slim), ("full", full):
        subprocess.run(["tar", "-C", image, "-cf", system / f"root/{name}.tar", "."], check=True)
    subprocess.run(["ssh-keygen", "-qN", "", "-t", "ed25519", "-f", folder / "key"], input=b"y")
    (system / "root/.ssh").mkdir(exist_ok=True)
    shutil.copy(folder / "key.pub", system / "root/.ssh/authorized_keys")
    (system / "etc/resolv.conf").write_text("nameserver 10.0.2.3\n")
    (system / "etc/hosts").write_text("127.0.0.1 localhost farm\n")
    (system / "init").write_text(INIT)
    (system / "init").chmod(0o755)
    unfinished = folder / "disk.unfinished"
    subprocess.run(["mke2fs", "-qF", "-t", "ext4", "-d", system, unfinished, "20G"], check=True)
    unfinished.rename(folder / "disk")


class Guest:
    def __init__(self, folder, ssh_port, gateway_port):
        self.gateway = f"http://127.0.0.1:{gateway_port}"
        options = ["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "LogLevel=error"]
        self._ssh = ["ssh", "-F", "none", "-i", folder / "key", "-p", str(ssh_port)]
        self._ssh += [*(f"-o{option}" for option in options), "root@127.0.0.1"]

    def attempt(self, script, stdin=b""):
        return subprocess.run([*self._ssh, script], input=stdin, capture_output=True)

    def run(self, script, stdin=b""):
        done = self.attempt(f"set -e; {script}", stdin)
        assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-6000:]
        return done.stdout.decode().strip()

    def write(self, path, content):
        path = shlex.quote(path)
        self.run(f'mkdir -p "$(dirname {path})"; cat > {path}', content)

    def load_stand_ins(self):
        services = read_compose(CHECKOUT / "docker-compose.yml")
        for name, image in ("slim", "python:3.11-slim-trixie"), ("full", "python:3.11-trixie"):
            path = f"--change 'ENV PATH={debian.SEARCH_PATH}'"
            self.run(f"docker image inspect {image} || docker import {path} {name}.tar {image}")
        for service, program in ENTRY_POINTS.items():
            recipe = f'FROM python:3.11-trixie\nENTRYPOINT ["{program}"]\n'
            image = services[service]["image"]
            self.run(f"docker image inspect {image} || docker build -t {image} -", recipe.encode())


@contextmanager
def booted(folder):
    if not (folder / "disk").exists():
        _make_disk(folder)
    ssh, gateway = free_port(), free_port()
    forwards = f"hostfwd=tcp:127.0.0.1:{ssh}-:22,hostfwd=tcp:127.0.0.1:{gateway}-:7125"
    boot = folder / "system/boot"
    command = [
        *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "qemu64", "-smp", "1", "-m", "6G"),
        *("-kernel", max(boot.glob("vmlinuz-*")), "-initrd", max(boot.glob("initrd.img-*"))),
        *("-append", "root=/dev/vda rw init=/init console=ttyS0 net.ifnames=0 mitigations=off"),
        *("-drive", f"file={folder}/disk,format=raw,if=virtio,cache=unsafe"),
        *("-nic", f"user,model=virtio-net-pci,{forwards}", "-device", "virtio-rng-pci"),
        *("-display", "none", "-serial", f"file:{folder}/console.log", "-serial", "null"),
    ]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as machine:
        guest = Guest(folder, ssh, gateway)
        try:
            while guest.attempt("true").returncode:  # the port accepts, and hangs, until then
                assert machine.poll() is None, (folder / "console.log").read_text()[-2000:]
            guest.load_stand_ins()
            yield guest
        finally:
            guest.attempt("sync")
            machine.terminate()
