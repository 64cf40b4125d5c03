"""Rehearses a file to find its faults and its time."""
