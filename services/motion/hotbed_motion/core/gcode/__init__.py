"""Runs G-code: the commands that devices declare, their queue, and macros' templates."""
