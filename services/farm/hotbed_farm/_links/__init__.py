"""The farm's links to other programs: Spoolman, notifiers and an MQTT broker."""
