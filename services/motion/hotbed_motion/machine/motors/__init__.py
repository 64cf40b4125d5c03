"""Motors, their rails and endstops, and the queue that feeds them steps."""
