"""Translates clients' dialects into bus calls, and keeps nothing."""
