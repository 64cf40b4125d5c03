"""Debian Trixie in a folder, as the containers have it. Making one needs root and debootstrap."""

import os
import shutil
import subprocess
from pathlib import Path

from harness.peers import peer

CERTIFICATES = Path("/etc/ssl/certs/ca-certificates.crt")
SEARCH_PATH = "/usr/local/bin:/usr/sbin:/usr/bin"


def run_in(tree, *command):
    environ = {"PATH": SEARCH_PATH, "DEBIAN_FRONTEND": "noninteractive", "HOME": "/root"}
    done = subprocess.run(["chroot", tree, *command], env=environ, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def tree(path, packages=(), base=None, finish=lambda tree: None):
    """Made once, from nothing or from a copy of `base`."""
    if path.exists():
        return path
    unfinished = path.with_suffix(".unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    if base:
        subprocess.run(["cp", "--archive", base, unfinished], check=True)
    else:
        bootstrap = ["debootstrap", "--variant=minbase", "--include=ca-certificates", "trixie"]
        subprocess.run([*bootstrap, unfinished], check=True, stdout=subprocess.DEVNULL)
    (unfinished / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # start no service
    os.chmod(unfinished / "usr/sbin/policy-rc.d", 0o755)
    if packages:
        run_in(unfinished, "apt-get", "update")
        run_in(unfinished, "apt-get", "install", "--yes", "--no-install-recommends", *packages)
    run_in(unfinished, "apt-get", "clean")
    shutil.copy(CERTIFICATES, unfinished / CERTIFICATES.relative_to("/"))  # as this machine trusts
    finish(unfinished)
    return unfinished.rename(path)


def lend(tree, program, folder):
    """Puts a script into `folder` that runs the tree's program here, on the tree's libraries."""
    libraries = next(tree.glob("usr/lib/*-linux-gnu"))
    loader = f"{next(libraries.glob('ld-linux*'))} --library-path {libraries}:{tree}/usr/lib"
    (folder / program).write_text(f'#!/bin/sh\nexec {loader} {tree}/usr/bin/{program} "$@"\n')
    (folder / program).chmod(0o755)


def folder():
    """Where the trees are kept from one run to the next."""
    path = Path(peer("HOTBED_DEBIAN", "a folder in which root may make Debian systems"))
    path.mkdir(parents=True, exist_ok=True)
    return path


def with_packages(name, *packages):
    return tree(folder() / name, packages, tree(folder() / "base"))
