"""Rewrites the SAVE_CONFIG block of printer.cfg."""

from hotbed_kernel.config.reader import (
    MAX_BYTES,
    SAVED_PREFIX,
    Files,
    decode_lines,
    read_config,
    split_saved_block,
)

Changes = dict[str, dict[str, str] | None]  # by section; None removes it

# Klipper recognises the block by these exact lines, and an owner may want to go back to it.
_HEADER = (
    "<---------------------- SAVE_CONFIG ---------------------->",
    "DO NOT EDIT THIS BLOCK OR BELOW. The contents are auto-generated.",
)


class _WholeSection(dict[str, str]):
    """Changes that take the place of all that was saved for their section."""


def with_changes_saved(path: str, files: Files, changes: Changes) -> bytes:
    """The main file's new content. Raises ValueError if a change couldn't take effect."""
    config = read_config(path, files)
    if config.problems.errors:
        raise ValueError(config.problems.errors[0])
    body, _ = split_saved_block(decode_lines(files.read(path, MAX_BYTES)))
    for name, options in changes.items():
        if options is None:
            config.saved.pop(name, None)
            continue
        if isinstance(options, _WholeSection):
            config.saved[name] = {}
        options = {key.lower(): text for key, text in options.items()}
        config.saved.setdefault(name, {}).update(options)
        # The body overrides the block, so each saved option must be disabled in the body.
        for key in options:
            for option in config.or_empty(name).written.get(key, ()):
                if option.file != path:
                    raise ValueError(f"{option.where} also sets {key} of [{name}]: remove it there")
                for number, text in option.lines:
                    if text or number == option.where.line:
                        body[number - 1] = "#" + body[number - 1]
    block = list(_HEADER)
    for name, saved in config.saved.items():
        block += ["", f"[{name}]"]
        for key, text in saved.items():
            block += f"{key} = {text}".replace("\n", "\n\t").split("\n")
    lines = ["\n".join(body).rstrip(), "", *(f"{SAVED_PREFIX} {line}".rstrip() for line in block)]
    return "\n".join([*lines, ""]).encode()
