"""What Kalico, a fork of Klipper, adds. See docs/guides/kalico.md."""
