"""One driver for each kind of firmware."""
