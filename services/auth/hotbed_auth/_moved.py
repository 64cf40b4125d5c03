"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {}

NAMES: dict[str, str] = {
    "hotbed_auth.service:FAILURES_PER_ADDRESS": "hotbed_auth.passwords:FAILURES_PER_ADDRESS",
    "hotbed_auth.service:FAILURES_PER_USER": "hotbed_auth.passwords:FAILURES_PER_USER",
}
