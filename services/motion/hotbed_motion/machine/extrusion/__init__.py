"""Extruders, and the motors that follow them."""
