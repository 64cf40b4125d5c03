"""Runs a file on a copy of a printer, with no board, to learn its time and its faults.

The node starts it as a process of its own, so that it does not compete for the GIL, and its memory
is freed afterwards.
"""
