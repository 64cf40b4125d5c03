"""What the farm remembers: printers, queue, history and clients' settings."""
