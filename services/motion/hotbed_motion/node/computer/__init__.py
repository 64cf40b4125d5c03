"""Facts about the node's computer."""
