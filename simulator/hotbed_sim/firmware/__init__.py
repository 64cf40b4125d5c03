"""What runs on a board. Importing a device's module puts its commands into the dictionary."""

from hotbed_sim.firmware import analog_in, endstop, outputs, stepper, trsync

__all__ = ["analog_in", "endstop", "outputs", "stepper", "trsync"]
