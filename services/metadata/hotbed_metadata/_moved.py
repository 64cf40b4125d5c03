"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {}

NAMES: dict[str, str] = {
    "hotbed_metadata.notes:decode": "hotbed_proto.kit.text:decode",
    "hotbed_metadata.startup:CODE": "hotbed_metadata._released:CODE",
    "hotbed_metadata.startup:PARAMETER": "hotbed_metadata._released:PARAMETER",
    "hotbed_metadata.startup:WORD": "hotbed_metadata._released:WORD",
}
