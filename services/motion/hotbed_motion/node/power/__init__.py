"""The power switches near a printer."""
