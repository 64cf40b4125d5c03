"""What every device stands on, whichever firmware runs: Machine, Device and G-code."""
