"""Guided calibration. It runs the printer's own commands, so a Klipper host is guided too."""
