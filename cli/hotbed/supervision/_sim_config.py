"""Copies an owner's config for a simulated printer, so that it touches nothing of the real one."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path

from hotbed_kernel.config.reader import MAX_BYTES, decode_lines, read_config, split_saved_block
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.core.config_files import DiskFiles
from hotbed_proto.errors import Invalid, NotFound

_CONNECTION = ("serial", "canbus_uuid", "canbus_interface", "restart_method")
_PROBE_BOARDS = ("beacon", "cartographer", "scanner")
_VARIABLES = "variables.cfg"
_MOTORS = "motor_database.cfg"
_HEADING = "# A copy for simulated boards, with its includes merged and its comments left out.\n"


def copy_config(source: Path, target: Path, board: Path, stamp: Path) -> None:
    """An earlier copy, with what has been saved in it, stays until the source changes."""
    if not source.is_file():
        raise NotFound(f"--sim-config: there is no file {source}")
    if source.resolve() == target.resolve():
        raise Invalid(f"--sim-config: {source} is the simulated printer's own copy")
    config = read_config(str(source), DiskFiles())
    if config.problems.errors:
        raise Invalid("\n".join(map(str, config.problems.errors)))
    sections = [each for each in config.sections.values() if not each.saved]
    _, saved = split_saved_block(decode_lines(config._sources[config.path]))
    text = "\n".join([_HEADING, *(_write(each, board) for each in sections), *saved])
    digest = hashlib.sha256(text.encode()).hexdigest()
    if target.exists():
        if stamp.exists() and stamp.read_text() == digest:
            return
        target.rename(target.with_name(time.strftime("printer-%Y%m%d_%H%M%S.cfg")))
    target.write_text(text, encoding="utf-8")
    target.with_name(_VARIABLES).write_bytes(_saved_variables(config, source.parent))
    if motors := _read(source.with_name(_MOTORS)):
        target.with_name(_MOTORS).write_bytes(motors)
    stamp.write_text(digest)


def _write(section: Section, board: Path) -> str:
    options = {name: repeats[-1].text for name, repeats in section.written.items()}
    is_board = section.kind == "mcu" or (section.name in _PROBE_BOARDS and "mcu" not in options)
    if is_board:
        options = {name: text for name, text in options.items() if name not in _CONNECTION}
        options["serial"] = str(
            board / ("mcu" if section.name == "mcu" else f"mcu-{section.label}")
        )
    elif section.kind == "save_variables":
        options["filename"] = _VARIABLES
    elif section.kind == "shaketune":
        options.pop("result_folder", None)
    elif section.kind == "gcode_shell_command":
        options["command"] = "true"  # a shell that is allowed for a real printer is not for this
    lines = [f"{name}: {text}".replace("\n", "\n    ") for name, text in options.items()]
    return "\n".join([f"[{section.name}]", *lines, ""])


def _saved_variables(config: Config, folder: Path) -> bytes:
    """A config from another computer has its file beside it, and not where it says."""
    if option := config.or_empty("save_variables").options.get("filename"):
        with suppress(RuntimeError):  # from the ~ of an unknown user
            named = Path(option.text)
            for path in (folder / named.name, folder / named.expanduser()):
                if (content := _read(path)).lstrip().startswith(b"[Variables]"):
                    return content
    return b""


def _read(path: Path) -> bytes:
    try:
        return DiskFiles().read(str(path), MAX_BYTES)
    except OSError:
        return b""
