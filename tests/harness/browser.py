"""Chromium, and a record of all that goes wrong in a page."""

import json
import os
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import async_playwright, expect

from harness.peers import missing
from harness.waiting import until

PATIENCE_S = 180  # these pages need much CPU, which a busy machine may not give them

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL with no GPU, for height maps
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-first-run",
    "--no-proxy-server",
]

# A toast fades after some seconds, so they are recorded as they come.
WATCH_TOASTS = """
setInterval(() => {
  const bad = `.v-toast__item--error, .v-toast__item--warning,
               .v-snack--active :is(.error, .warning)`;
  for (const toast of document.querySelectorAll(bad)) reportToast(toast.textContent);
}, 250);
"""


@asynccontextmanager
async def open_page(base_url):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        missing("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_S * 1000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=FLAGS)
        page = await browser.new_page(
            base_url=base_url, viewport={"width": 1500, "height": 1000}, locale="en-US"
        )
        page.set_default_timeout(PATIENCE_S * 1000)
        try:
            yield page
        finally:
            await browser.close()


async def screenshot(page, name):
    """Into the folder that HOTBED_SCREENSHOTS names, if any."""
    if folder := os.environ.get("HOTBED_SCREENSHOTS"):
        await page.wait_for_timeout(1500)  # for animations; nothing is asserted of the picture
        await page.screenshot(path=Path(folder, f"{name}.png"))


class Faults:
    """`seen` has a line for each error toast, script error, failed request and refused call."""

    def __init__(self):
        self.seen = []
        self._unanswered = {}

    async def watch(self, page):
        await page.expose_function("reportToast", lambda text: self._note(f"toast: {text}"))
        await page.add_init_script(WATCH_TOASTS)
        page.on("pageerror", lambda error: self._note(f"script: {error.stack or error}"))
        page.on("response", self._check_response)
        page.on("websocket", self._watch_socket)

    async def all_answered(self):
        await until(lambda: not self._unanswered, PATIENCE_S)

    async def noted(self, start):
        await until(lambda: any(fault.startswith(start) for fault in self.seen), PATIENCE_S)

    def _note(self, fault):
        if fault not in self.seen:
            self.seen.append(fault)

    def _check_response(self, response):
        if response.status >= 400:
            self._note(f"http {response.status}: {response.url}")

    def _watch_socket(self, socket):
        self._unanswered.clear()  # the page has given up its last socket

        def sent(text):
            for request in _messages(text):
                self._unanswered[socket, request["id"]] = request

        def received(text):
            for reply in _messages(text):
                request = self._unanswered.pop((socket, reply.get("id")), None)
                if "error" in reply and request:
                    self._note(f"call {request['method']}: {reply['error']['message']}")

        socket.on("framesent", sent)
        socket.on("framereceived", received)


def _messages(text):
    message = json.loads(text)
    return message if isinstance(message, list) else [message]
