"""The project as a user gets it: the checkout's files, and nothing that a build has left."""

import shutil
import subprocess
import sys

from harness.programs import CHECKOUT


def copy_sources(folder):
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(CHECKOUT / name, folder / name)
    return folder


def build_wheel(sources, folder, python=sys.executable):
    command = [sys.executable, "-m", "pip", "--python", python, "wheel", "--quiet", "--no-deps"]
    subprocess.run([*command, "--wheel-dir", folder, sources], check=True)
    return next(folder.glob("hotbed-*.whl"))
