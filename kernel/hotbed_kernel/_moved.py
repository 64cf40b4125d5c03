"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {}

NAMES: dict[str, str] = {
    "hotbed_kernel.planning.planner:Batch": "hotbed_kernel.planning.reports:Batch",
}
