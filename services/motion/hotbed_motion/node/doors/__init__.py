"""The ways in to a node: the bus and the API socket, and the endpoints behind both."""
