"""The boards of a config, and the pins and buses that devices claim on them."""
