"""Where a person clicks in Mainsail 2.18 and in Fluidd 1.37."""

import os
import re
from contextlib import AsyncExitStack, asynccontextmanager

from playwright.async_api import expect

from harness.browser import Faults, open_page
from harness.links import toml
from harness.peers import peer
from harness.ports import free_port

USER, PASSWORD = "ada", "correct horse"
# Many buttons have no name. These are the first strokes of their Material Design icons.
ICONS = {
    "account": "M12,4A4,4 0 0,1 16,8",
    "delete": "M19,4H15.5L14.5,3",
    "menu": "M12,16A2,2 0 0,1 14,18",
    "new file": "M14 2H6C4.89 2 4 2.89",
    "new folder": "M13 19C13 19.34",
    "pause": "M14,19H18V5H14",
    "play": "M8,5.14V19.14",
    "plus": "M19,13H13V19H11V13H5V11",
    "power": "M13,3H11V13H13V3",
    "refresh": "M17.65,6.35C16.2,4.9",
    "settings": "M15.9,18.45C17.25,18.45",
    "stop": "M18,18H6V6H18",
    "sync": "M12,18A6,6 0 0,1 6,12",
}
TEXT_FIELDS = "input:visible:not([readonly], [type=checkbox])"


def built(kind):
    return os.path.abspath(peer(f"HOTBED_{kind.__name__.upper()}", f"a built {kind.__name__}"))


@asynccontextmanager
async def serving(stack, kind, tables=None, **environ):
    """Start two printers, of which the second has the client. Gives `sign_in(role, host)`."""
    port, faults = free_port(), Faults()
    settings = {
        "gateway": {"allowed_hosts": ["printer.test"]},
        "printers.sim1": {},
        "printers.sim2": {"port": port, "web_client": built(kind)},
    }
    stack.data.mkdir()
    (stack.data / "hotbed.toml").write_text(toml(settings | (tables or {})))
    await stack.start("--sim", 2, "--sim-speed", 4, "--compact", **environ)
    async with AsyncExitStack() as opened:

        async def sign_in(role, host):
            await stack.post("/access/user", username=USER, password=PASSWORD, role=role)
            client = kind(await opened.enter_async_context(open_page(f"http://{host}:{port}")))
            await faults.watch(client.page)
            await client.page.goto("/")
            await client.sign_in(USER, PASSWORD)
            await client.sees("Heater Bed")
            client.faults = faults
            return client

        yield sign_in
        print(*faults.seen, sep="\n")  # shown if the test has failed


class WebClient:
    def __init__(self, page):
        self.page = page
        self.name = type(self).__name__.lower()

    async def surprises(self):
        """What has gone wrong, but for what also does with Moonraker."""
        await self.faults.all_answered()
        return [fault for fault in self.faults.seen if not re.match(self.EXPECTED, fault)]

    def button(self, name):
        whole_name = re.compile(f"^{re.escape(name)}$", re.IGNORECASE)
        return self.page.get_by_role("button", name=whole_name).first

    def icon(self, name, within="main"):
        path = f'path[d^="{ICONS[name]}"]'
        return self.page.locator(within).locator(f"button:visible:has({path})").first

    @property
    def dialog(self):
        return self.page.locator(".v-dialog--active").last

    def row(self, text):
        return self.page.locator("main table").get_by_text(text, exact=True).filter(visible=True)

    async def choose(self, entry):
        """From the menu that is open."""
        menu = self.page.locator(".menuable__content__active")
        await menu.get_by_text(re.compile(rf"^\s*({entry})\s*$", re.IGNORECASE)).first.click()

    async def do(self, entry, row):
        """From the menu of a file or a job."""
        await self.row(row).first.click(button="right")
        await self.choose(entry)

    async def answer(self, *texts):
        """Fill in the dialog that is open, and press its last button, which is the one to agree."""
        await self.dialog.wait_for()
        dialog = await self.dialog.element_handle()
        for number, text in enumerate(texts):
            await self.dialog.locator(TEXT_FIELDS).nth(number).fill(text)
        await self.dialog.locator(".v-card__actions button").last.click()
        await dialog.wait_for_element_state("hidden")

    async def close_dialog(self):
        await self.dialog.locator(f'button:has(path[d^="{self.CLOSE_ICON}"])').first.click()

    async def download(self, press):
        async with self.page.expect_download() as started:
            await press
        return (await (await started.value).path()).read_bytes()

    async def sign_in_to_hotbed(self, name, password):
        await self.page.get_by_label("User name").fill(name)
        await self.page.get_by_label("Password").fill(password)
        await self.button("Sign in").click()

    async def go(self, place):
        await self.page.locator(f'nav a[href$="{self.PLACES[place]}"]').first.click()

    async def sees(self, text):
        await expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    async def home(self):
        await self.button("All").click()

    async def heat_extruder(self, celsius):
        target = self.page.get_by_role("row", name="Extruder").get_by_role("spinbutton")
        await target.fill(str(celsius))
        await target.press("Enter")

    async def send(self, gcode):
        await self.page.locator(self.CONSOLE).fill(gcode)
        await self.page.locator(self.CONSOLE).press("Enter")

    async def sees_thumbnail(self):
        await self.page.wait_for_function(
            "[...document.images].some(img => img.src.includes('.thumbs/') && img.naturalWidth)"
        )

    async def search_each_tab(self):
        await self.dialog.wait_for()
        for tab in await self.dialog.get_by_role("tab").all():
            await tab.click()
            await self.refresh_devices()
            await self.faults.all_answered()

    async def sees_camera(self):
        await self.page.wait_for_function(
            "[...document.querySelectorAll('main img')].some(img => img.naturalWidth == 640)"
        )

    async def add_to_config(self, line):
        await self.page.get_by_text("printer.cfg", exact=True).click()
        await self.page.locator(self.EDITOR).get_by_text("kinematics").first.click()
        await self.page.keyboard.press("Control+Home")
        await self.page.keyboard.insert_text(line)
        await self.button("Save & Restart").click()


class Mainsail(WebClient):
    PLACES = {  # noqa: RUF012
        "dashboard": "/",
        "console": "/console",
        "files": "/files",
        "history": "/history",
        "height map": "/heightmap",
        "config": "/config",
        "system": "/config",
    }
    CONSOLE = ".gcode-command-field textarea"
    EDITOR = ".cm-content"
    CLOSE_ICON = "M20 6.91L17.09 4"
    PANELS = tuple(
        f".{name}-panel > :not(header)"
        for name in ("extruder-control", "machine-settings", "miscellaneous", "toolhead-control")
    )
    # A first visit looks for default settings, which few printers have.
    EXPECTED = r"http 404: .*/config/\.theme/"

    sign_in = WebClient.sign_in_to_hotbed

    async def jog_x_by_10(self):
        await self.button("+10").click()

    async def upload(self, file):
        await self.page.locator("main input[type=file]").first.set_input_files(file)

    async def start_print(self, name):
        await self.page.locator("main table").get_by_text(name).click()  # not the upload's toast
        await self.button("Print").click()

    async def pause(self):
        await self.page.locator(".status-panel header button.warning--text").first.click()

    async def cancel(self):
        await self.page.locator(".status-panel header button.error--text").click()

    async def calibrate_mesh(self):
        await self.button("Calibrate").click()
        await self.page.get_by_role("dialog").get_by_role("button", name="Calibrate").click()

    async def add(self, what, name):
        await self.icon(f"new {what}").click()
        await self.answer(name)

    async def zip(self, name):
        await self.page.get_by_role("row", name=name).locator(".v-simple-checkbox").click()
        await self.page.locator('main button[title="Download"]').click()

    async def run_queue(self, is_to_run):
        await self.icon("play" if is_to_run else "pause", ".jobqueue-panel").click()

    async def unqueue(self, name):
        await self.page.locator(".jobqueue-panel").get_by_text(name).click(button="right")
        await self.choose("Remove from Queue")

    async def forget_job(self, name):
        await self.do("Delete", name)

    async def query_endstops(self):
        await self.go("config")
        await self.icon("sync", ".machine-endstop-panel").click()

    async def restart(self, entry):
        await self.icon("power", "header").click()
        await self.choose(entry)

    async def add_camera(self, name, stream, snapshot):
        await self.icon("settings", "header").click()
        await self.page.get_by_role("tab", name="Webcams").click()
        await self.button("Add webcam").click()
        for label, text in ("Name", name), ("URL Stream", stream), ("URL Snapshot", snapshot):
            await self.dialog.get_by_label(label, exact=True).fill(text)
        await self.button("Save webcam").click()
        await self.button("Add webcam").wait_for()
        await self.close_dialog()

    async def list_devices(self):
        await self.button("Devices").click()
        await self.search_each_tab()

    async def refresh_devices(self):
        await self.dialog.locator(".v-window-item--active").get_by_text("Refresh").first.click()

    async def roll_logs_over(self):
        await self.page.locator(".machine-logfiles-panel header button").first.click()
        await self.dialog.get_by_text("Klipper", exact=True).click()
        await self.answer()

    async def control_service(self, name, icon):
        await self.icon("power", "header").click()
        await self.icon(icon, f".menuable__content__active .v-list-item:has-text('{name}')").click()
        await expect(self.page.locator(".menuable__content__active")).to_have_count(0)

    async def switch(self, device):
        await self.restart(device)
        await self.icon("power", "header").click()
        await expect(self.page.locator(".menuable__content__active")).to_have_count(0)


class Fluidd(WebClient):
    PLACES = {  # noqa: RUF012
        "dashboard": "#/",
        "console": "#/console",
        "files": "#/jobs",
        "history": "#/history",
        "height map": "#/tune",
        "config": "#/configure",
        "system": "#/system",
        "settings": "#/settings",
    }
    CONSOLE = ".console-command textarea"
    EDITOR = ".monaco-editor"
    CLOSE_ICON = "M19,6.41L17.59,5"
    DRAWER = ".v-navigation-drawer--right"
    PANELS = tuple(
        f".collapsable-card:has(.v-card__title :text-is('{name}')) > :not(.v-card__title)"
        for name in ("Tool", "Fans & Outputs", "Printer Limits", "Firmware Retraction")
    )
    # The first refusal brings up its login form, and a first visit finds no settings.
    EXPECTED = r"call server.connection.identify: Unauthorized|call server.database.get_item"

    async def sign_in(self, name, password):
        await self.page.get_by_label("Username").fill(name)
        await self.page.get_by_label("Password", exact=True).fill(password)
        await self.button("Login").click()

    async def jog_x_by_10(self):
        await self.button("10").click()
        middle_row = self.page.locator(".row", has=self.button("X")).last
        await middle_row.get_by_role("button").nth(2).click()

    async def upload(self, file):
        await self.icon("plus", ".filesystem-wrapper header").click()
        async with self.page.expect_file_chooser() as chooser:
            await self.page.get_by_text("Upload Files").click()
        await (await chooser.value).set_files(file)

    async def start_print(self, name):
        await self.page.get_by_text(name).last.click()
        await self.page.get_by_role("menuitem", name="Print", exact=True).click()

    async def pause(self):
        await self.button("Pause").click()

    async def cancel(self):
        await self.button("Cancel").click()
        await self.button("Yes").click()

    async def calibrate_mesh(self):
        await self.button("Calibrate").click()

    async def add(self, what, name):
        await self.icon("plus", ".filesystem-wrapper header").click()
        await self.choose({"file": "Add File", "folder": "Add Directory"}[what])
        await self.answer(name)

    async def zip(self, name):
        await self.do("Create ZIP Archive", name)
        await self.do("Download", re.compile(r"\.zip"))

    async def run_queue(self, is_to_run):
        await self.button("Resume" if is_to_run else "Pause").click()

    async def unqueue(self, name):
        await self.row(name).last.click(button="right")
        await self.choose("Remove")

    async def forget_job(self, _name):
        await self.icon("delete", "main table").click()
        await self.answer()

    async def query_endstops(self):
        await self.go("height map")
        await self.icon("refresh").click()

    async def restart(self, entry):
        await self.go("system")
        await self.button({"Restart": "Restart Klipper"}.get(entry, entry)).click()

    async def add_camera(self, name, stream, snapshot):
        await self.go("settings")
        await self.button("Add camera").click()
        await self.answer(name, "10", "5", stream, snapshot)

    async def list_devices(self):
        await self.page.locator("main .v-card__title button").first.click()
        await self.search_each_tab()

    async def refresh_devices(self):
        await self.icon("refresh", ".v-dialog--active").click()

    async def roll_logs_over(self):
        await self.page.locator("main .v-card__title button").nth(1).click()
        await self.answer()

    async def open_drawer(self, group):
        await self.icon("menu", "header").click()
        header = self.page.locator(f"{self.DRAWER} .v-list-group__header", has_text=group)
        if await header.get_attribute("aria-expanded") != "true":
            await header.click()

    async def control_service(self, name, icon):
        await self.open_drawer("Services")
        await self.icon(icon, f"{self.DRAWER} .v-list-item:has-text('{name}')").click()
        if icon == "stop":
            await self.answer()

    async def switch(self, device):
        await self.open_drawer("Power")
        await self.page.locator(self.DRAWER).get_by_text(device).click()
        await self.page.locator(".v-overlay--active").click()
