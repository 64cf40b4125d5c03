"""Runs Klipper's host, unchanged, on the simulator's clock, with a client of its API beside it.

Usage, in Klipper's Python with lockstep.c preloaded: klippy_launcher.py KLIPPER FOLDER

Each line of input is a list of requests to send, and the longest time to wait for a reply. Each
line of output is the time and the messages that came. The client is a thread of the host's
process, so time stands still while it waits for its next line.
"""

import ctypes
import glob
import json
import logging
import multiprocessing
import os
import runpy
import select
import socket
import sys
import threading
import time


def now():
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)


def serve(address):
    api, unread = None, b""
    select.poll().poll(1)  # from here on, the clock waits for this thread too
    # A process that Klipper forks closes sys.stdin, and would wait for ever for our lock on it.
    for line in os.fdopen(os.dup(0)):
        requests, seconds = json.loads(line)
        deadline, messages = now() + seconds, []
        while api is None:
            api = socket.socket(socket.AF_UNIX)
            if api.connect_ex(address):
                api = api.close()
                select.poll().poll(100)
        poller = select.poll()
        poller.register(api, select.POLLIN)
        try:
            api.sendall(b"".join(json.dumps(each).encode() + b"\x03" for each in requests))
            while not messages and (left := deadline - now()) > 0:
                if poller.poll(left * 1000):
                    if not (data := api.recv(1 << 20)):
                        raise ConnectionResetError
                    *whole, unread = (unread + data).split(b"\x03")
                    messages = list(map(json.loads, whole))
        except ConnectionError:
            api, unread, messages = api.close(), b"", [{"closed": True}]
        print(json.dumps([now(), messages]), flush=True)
    os._exit(0)


def is_alive(process, ask=multiprocessing.Process.is_alive):
    """Klipper polls a process that calculates for it. The clock must not race ahead meanwhile."""
    time.sleep(0.05)
    return ask(process)


if __name__ == "__main__":
    _, klipper, folder = sys.argv
    os.chdir(folder)
    clock = socket.socket(socket.AF_UNIX)
    clock.connect("sim/clock")
    # Homing across two boards must be answered in 25 ms.
    stride_ms = 4 if glob.glob("sim/mcu-*") else 30
    ctypes.CDLL(os.environ.pop("LD_PRELOAD")).enter_lockstep(clock.detach(), stride_ms)
    # Plugins fork to work out a mesh. The thread that writes the log may hold its lock just then.
    os.register_at_fork(after_in_child=logging.disable)
    threading.Thread(target=serve, args=["api"], daemon=True).start()
    multiprocessing.Process.is_alive = is_alive
    sys.path[0] = f"{klipper}/klippy"
    sys.argv[1:] = [f"{folder}/printer.cfg", "-a", "api", "-l", "klippy.log", "-I", "pty"]
    runpy.run_path(f"{klipper}/klippy/klippy.py", run_name="__main__")
