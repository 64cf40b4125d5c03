"""Devices that every printer has, and that no section of printer.cfg declares."""
