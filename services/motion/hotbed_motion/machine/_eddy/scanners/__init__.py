"""Beacon and Cartographer: eddy probes that are boards, with their makers' own firmware."""
