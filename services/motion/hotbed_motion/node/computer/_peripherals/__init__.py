"""What is plugged into the computer. It runs as a process of its own, since a device may hang."""
