"""Screens. Each controller decodes its bytes as its data sheet says, into what the glass shows."""
