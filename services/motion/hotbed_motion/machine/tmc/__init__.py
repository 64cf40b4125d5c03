"""Trinamic stepper drivers. Each chip's own facts are in its module under `devices`."""
