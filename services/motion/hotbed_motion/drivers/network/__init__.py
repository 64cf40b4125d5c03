"""Printers that have a host of their own, and that hotbed reaches by their address."""
