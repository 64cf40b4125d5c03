"""Printers without hardware, on a pseudo-terminal."""
