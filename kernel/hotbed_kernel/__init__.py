"""Computation with no I/O and no clock: printer.cfg, G-code, planning, steps and frames."""
