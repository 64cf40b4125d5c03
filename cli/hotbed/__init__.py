"""The command: starts and supervises the services."""
