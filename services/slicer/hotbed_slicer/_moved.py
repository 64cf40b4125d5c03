"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {
    "hotbed_slicer.desk": "hotbed_slicer.intake",
}

NAMES: dict[str, str] = {
    "hotbed_slicer.intake:Desk": "hotbed_slicer.intake:Intake",
}
