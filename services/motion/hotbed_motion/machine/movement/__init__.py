"""The toolhead, homing and G-code coordinates."""
