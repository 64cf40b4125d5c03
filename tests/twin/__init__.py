"""One scenario under Klipper's host and under hotbed. See docs/internals/twin-run.md."""
