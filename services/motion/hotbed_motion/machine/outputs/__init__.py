"""What fans, pins, servos and LEDs are made of."""
