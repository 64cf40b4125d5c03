"""The driver for unmodified Klipper firmware."""
