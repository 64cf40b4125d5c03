"""The machinery that services share: the bus, settings, logs, databases and file transfers."""
