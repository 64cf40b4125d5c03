"""printer.cfg: its text as sections, and a section as typed options."""
