"""The spools: what is on each, where it is loaded, and what each print took from it."""
