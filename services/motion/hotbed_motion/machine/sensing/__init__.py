"""Sensors that a board samples in bulk: accelerometers, angle sensors and load cells."""
