"""Looks after an installation: backups, restores, diagnosis and moving the library."""
