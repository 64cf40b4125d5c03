"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {}

NAMES: dict[str, str] = {
    "hotbed_metadata.notes:decode": "hotbed_proto.kit.text:decode",
}
