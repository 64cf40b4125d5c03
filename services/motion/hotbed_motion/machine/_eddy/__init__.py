"""Probes that read their distance from a metal bed, by the frequency of a coil."""
