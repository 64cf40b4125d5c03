"""The driver for a running Klipper host, through its API socket."""
