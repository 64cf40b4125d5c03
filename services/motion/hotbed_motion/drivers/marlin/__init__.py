"""The driver for Marlin and its kin, which plan their own moves from lines of G-code."""
