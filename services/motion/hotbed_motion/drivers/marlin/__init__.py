"""The driver for Marlin and related firmware, which plan their own moves from G-code."""
