"""Runs KlipperScreen, unmodified, in its own Python, and tells what is on the screen.

Arguments: a folder, and then KlipperScreen's own command line. `screen.json` in that folder lists
every text and picture that shows, with its centre. Nothing here presses anything.
"""

import json
import runpy
import sys
from pathlib import Path

import gi

gi.require_version("Gdk", "3.0")
gi.require_version("Gtk", "3.0")
from gi.repository import GdkPixbuf, GLib, Gtk  # noqa: E402


def name_icons():
    """Many buttons have only an icon, so each picture that comes from a file keeps its name."""
    load = GdkPixbuf.Pixbuf.new_from_file_at_size

    def load_and_name(file, *size):
        picture = load(file, *size)
        picture.set_option("file", Path(file).stem)
        return picture

    GdkPixbuf.Pixbuf.new_from_file_at_size = load_and_name


def shown(widget):
    if not (widget.get_mapped() and widget.is_sensitive()):
        return
    text = None
    if isinstance(widget, Gtk.Label):
        text = widget.get_text().strip()
    elif isinstance(widget, Gtk.Image) and (picture := widget.get_pixbuf()):
        text = f"icon:{picture.get_option('file') or 'downloaded'}"
    if text:
        window, box = widget.get_toplevel(), widget.get_allocation()
        x, y = widget.translate_coordinates(window, box.width // 2, box.height // 2)
        _, left, top = window.get_window().get_origin()
        yield text, left + x, top + y
    if isinstance(widget, Gtk.Container):
        for child in widget.get_children():
            yield from shown(child)


def save(folder):
    windows = [each for each in Gtk.Window.list_toplevels() if each.get_mapped()]
    in_front = [each for each in windows if isinstance(each, Gtk.Dialog)] or windows
    (folder / "new.json").write_text(json.dumps([it for each in in_front for it in shown(each)]))
    (folder / "new.json").replace(folder / "screen.json")
    return GLib.SOURCE_CONTINUE


if __name__ == "__main__":
    name_icons()
    # At this priority, GTK has laid out and drawn all that was pending.
    GLib.timeout_add(150, save, Path(sys.argv[1]), priority=GLib.PRIORITY_LOW)
    sys.argv = sys.argv[2:]
    sys.path.insert(0, str(Path(sys.argv[0]).parent))
    runpy.run_path(sys.argv[0], run_name="__main__")
