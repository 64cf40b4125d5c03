"""One module for each type of printer.cfg section, found by its name. See `Device`."""
