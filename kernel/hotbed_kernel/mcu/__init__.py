"""Klipper's wire protocol, with no I/O and no clock: messages, frames, the link and board time."""
