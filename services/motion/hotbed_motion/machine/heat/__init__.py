"""What heaters and temperature sensors are made of."""
