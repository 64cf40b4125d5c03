"""Measures a G-code file without planning it."""
