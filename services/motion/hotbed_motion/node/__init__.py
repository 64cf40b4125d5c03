"""What a printer needs whatever its driver: the bus, the API socket, its files and its host."""
