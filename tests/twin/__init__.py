"""The twin run: one scenario under Klipper's host and under hotbed. See docs/twin-run.md."""
